"""The steps from a sheet of history to hourly values. The module `history` runs them in order."""
