"""Machines, shifts and crews for uncertain demand."""
