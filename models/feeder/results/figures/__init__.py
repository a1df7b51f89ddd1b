"""The feeder's part of a report."""
