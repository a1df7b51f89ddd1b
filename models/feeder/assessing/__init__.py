"""Assesses a feeder as it stands: every hour in AC, the limits that break, and the hosting capacity."""
