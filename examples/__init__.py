"""Shipped studies: one folder for each study kind, and the published cases."""
