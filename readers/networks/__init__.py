"""Network models, with one module for each file format."""
