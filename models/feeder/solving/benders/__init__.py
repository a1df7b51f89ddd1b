"""Benders decomposition: the master problem, its cuts, and the stages of the search."""
