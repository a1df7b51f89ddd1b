"""The operating subproblems: one LP for each year and period, at a fixed investment."""
