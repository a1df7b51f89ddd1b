"""Freeing rack cells by merging part-loaded pallets."""
