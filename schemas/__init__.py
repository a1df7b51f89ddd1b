"""Settings, tables and the types that the layers exchange."""
