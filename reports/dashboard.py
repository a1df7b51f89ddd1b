"""The dashboard: how each study stands, its trend over as-of dates, and its sweeps."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl

from ..schemas.errors import InputError
from ..schemas.kind import StudyKind
from ..schemas.page import Chart, Listing
from ..schemas.study import ASSESSMENT_SUFFIX
from ..warehouse.views import IN_FUTURE, OWN_RUN, Run, Views
from .backtest import backtest_charts
from .files import report_path
from .render import render
from .trends import Comparison

SWEEPS_SHOWN = 3
_RUNS = f"""
    SELECT * EXCLUDE (settings), run_id IN (SELECT run_id FROM latest_runs) AS latest,
        {OWN_RUN} AND (run_id IN (SELECT run_id FROM latest_runs) OR NOT {IN_FUTURE}) AS own
    FROM runs WHERE withdrawn_utc IS NULL ORDER BY as_of, started_utc, run_id"""


@dataclass(frozen=True)
class StudyState:
    name: str
    newest: Run
    """The study's last own run for its latest date. Without one, a run of `sweep` or `evaluate`."""
    plan: Run | None
    warnings: list[str]
    """Those of its plan."""
    items: list[Chart | Listing | str]


def dashboard_html(views: Views, kinds: Callable[[str], StudyKind[Any]], workspace: Path) -> str:
    runs = _with_assessments_apart(views.query(_RUNS))
    reported = [report_path(workspace, run_id).exists() for run_id in runs["run_id"]]
    runs = runs.with_columns(has_report=pl.Series(reported, dtype=pl.Boolean))
    kpis = views.query("FROM kpis")
    studies = [_study(views, each, kpis, kinds) for each in runs.partition_by("study")]
    studies.sort(
        key=lambda study: (study.newest["objective"] is not None, not study.warnings, study.name.casefold())
    )
    return render(
        "dashboard.html",
        studies=studies,
        run_count=runs.height,
        written=datetime.now(UTC),
        has_charts=any(isinstance(item, Chart) for study in studies for item in study.items),
    )


def _with_assessments_apart(runs: pl.DataFrame) -> pl.DataFrame:
    """A study's assessments stand as a study of their own, and the last good one in place of its plan."""
    is_own, is_assessed = pl.col("origin") == "assess", pl.col("status") == "assessed"
    return runs.with_columns(
        study=pl.when(is_own | is_assessed).then(pl.col("study") + ASSESSMENT_SUFFIX).otherwise("study"),
        own=pl.col("own") | is_own,
        latest=pl.col("latest") | (is_own & is_assessed),
    )


def _last(runs: pl.DataFrame) -> Run | None:
    return runs.row(-1, named=True) if runs.height else None


def _study(
    views: Views, runs: pl.DataFrame, kpis: pl.DataFrame, kinds: Callable[[str], StudyKind[Any]]
) -> StudyState:
    newest = _last(runs.filter("own")) or runs.row(-1, named=True)
    plan = _last(runs.filter("latest"))
    model = plan or _last(runs.drop_nulls("objective")) or newest
    # A study may have changed its currency or even its kind: only like is compared with like.
    alike = pl.all_horizontal(pl.col(name).eq_missing(model[name]) for name in ("kind", "objective_unit"))
    kind = _known_kind(kinds, model["kind"])
    comparison = Comparison(
        runs.with_columns(alike=alike | pl.col("objective").is_null()),
        kpis,
        kind.headline_kpis if kind else (),
        model,
    )
    sweeps = (
        runs.drop_nulls("sweep_id")
        .sort("started_utc", descending=True)["sweep_id"]
        .unique(maintain_order=True)
    )
    items = comparison.trend()
    if kind and kind.backtest:
        items += backtest_charts(views, runs.filter("own", kind=kind.name), kpis, kind.backtest)
    for sweep_id in sweeps.head(SWEEPS_SHOWN):
        items += comparison.sweep(sweep_id)
    warnings = views.warnings(plan) if plan else []
    return StudyState(
        newest["study"], newest, plan, warnings, [*items, comparison.all_runs(folded=bool(items))]
    )


def _known_kind(kinds: Callable[[str], StudyKind[Any]], name: str) -> StudyKind[Any] | None:
    try:
        return kinds(name)
    except InputError:  # the run failed on that very name
        return None
