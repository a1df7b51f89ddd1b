"""The largest inputs that are accepted. Each is well above real use; beyond it, input is refused at once."""

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_STUDY_BYTES = 1_000_000
MAX_NETWORK_BYTES = 300_000_000
MAX_MATPOWER_BYTES = 50_000_000
MAX_COLUMNS = 5_000
MAX_BUSES = 10_000
MAX_YEARS = 100
MAX_SCENARIOS = 20_000
