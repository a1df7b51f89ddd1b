"""Empty pallets to call off and return."""
