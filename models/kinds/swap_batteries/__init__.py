"""Spare batteries for a network of swap stations."""
