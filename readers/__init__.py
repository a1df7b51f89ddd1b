"""Reads users' files into validated frames."""
