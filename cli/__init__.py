"""The commands."""

import time

STARTED = time.monotonic() - time.process_time()
"""When the process began. Until here, Python has only computed."""
