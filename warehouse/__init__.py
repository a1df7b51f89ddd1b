"""The DuckDB warehouse: migrations, views, reads, writes and publishing."""
