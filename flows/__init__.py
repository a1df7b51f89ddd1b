"""Prefect flows: plan, nightly, backfill and sweep."""
