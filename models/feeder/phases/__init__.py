"""Unbalanced networks: their power flow phase by phase, and what it teaches the balanced model."""
