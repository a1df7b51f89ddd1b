"""Prefect flows: plan, nightly and backfill."""
