"""Checks of a plan: the AC replay, the refinement that follows it, and the final audit."""
