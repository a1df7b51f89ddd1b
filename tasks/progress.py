"""Progress travels as log records, so that a terminal and Prefect's UI can both show it."""

import logging

log = logging.getLogger("nightplan")
"""Steps and warnings. A record's `label`, if any, tells the runs of a backfill or sweep apart."""
log.setLevel(logging.INFO)

bounds_log = logging.getLogger("nightplan.bounds")
"""A solve's bounds, in each record's `bounds`. They are too frequent to be sent to Prefect's log."""
bounds_log.propagate = False
