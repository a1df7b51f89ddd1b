"""Truck routes when an order may be split."""
