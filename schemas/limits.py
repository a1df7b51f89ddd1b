"""Sizes beyond which input is refused at once. All lie well above real use."""

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_BUSES = 5_000
MAX_YEARS = 100
MAX_SCENARIOS = 50_000
