"""The steps from a sheet of history to hourly values. `readers.history` joins them."""
