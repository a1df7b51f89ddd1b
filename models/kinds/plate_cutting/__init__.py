"""Which slab gives which ordered block."""
