"""Where a fleet needs charging points, and how many."""
