"""What changed from one run to another."""

import json
from dataclasses import dataclass
from typing import Any

import polars as pl
import polars.selectors as cs

from ..schemas.kind import StudyKind
from .views import Run, Views

_SAME_WITHIN = 1e-9


@dataclass(frozen=True)
class RunDiff:
    """Each frame has a row only for what differs."""

    before: Run
    after: Run
    inputs: pl.DataFrame
    """`input`, and `before` and `after` in words."""
    settings: pl.DataFrame
    """`key`, and `before` and `after` as JSON."""
    plan: pl.DataFrame
    """`change`, which is `removed` or `added`, and the plan's columns. Empty unless both have a plan."""
    kpis: pl.DataFrame
    """`name`, `unit`, `before`, `after` and `change`; the objective comes first."""


def diff_runs(views: Views, before: Run, after: Run, kind: StudyKind[Any] | None = None) -> RunDiff:
    """Compare two runs. If `kind` is given, plans are compared by their decisions and not their costs."""
    runs = before, after
    return RunDiff(
        before,
        after,
        inputs=_input_changes(*(views.rows("run_inputs", run["run_id"]) for run in runs)),
        settings=_setting_changes(*(flatten(json.loads(run["settings"] or "{}")) for run in runs)),
        plan=_plan_changes(views, before, after, kind),
        kpis=_kpi_changes(*(_figures(views, run) for run in runs)),
    )


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by their dotted keys."""
    flat = {}
    for key, value in settings.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _text_changes(key: str, rows: list[tuple[str, str | None, str | None]]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=dict.fromkeys([key, "before", "after"], pl.String), orient="row")


def _setting_changes(before: dict[str, Any], after: dict[str, Any]) -> pl.DataFrame:
    def text(value: Any) -> str | None:
        return None if value is None else json.dumps(value, ensure_ascii=False)

    changed = [key for key in before | after if before.get(key) != after.get(key)]
    return _text_changes("key", [(key, text(before.get(key)), text(after.get(key))) for key in changed])


def _input_changes(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    old, new = ({row["input"]: row for row in frame.to_dicts()} for frame in (before, after))
    changed = [
        name
        for name in old | new
        if old.get(name, {}).get("content_hash") != new.get(name, {}).get("content_hash")
    ]
    return _text_changes(
        "input", [(name, describe_input(old.get(name)), describe_input(new.get(name))) for name in changed]
    )


def describe_input(row: dict[str, Any] | None) -> str | None:
    """A row of `run_inputs` in words."""
    if row is None:
        return None
    extent = f"{row['row_count']:,} rows"
    if row.get("first_utc") is not None:
        span = f"{row['first_utc']:%Y-%m-%d %H:%M} to {row['last_utc']:%Y-%m-%d %H:%M} UTC"
        extent = f"{row['row_count']:,} hours, {span}, mean {row['mean']:.6g} {row['unit']}"
    return f"{extent}, content {row['content_hash'][:8]}"


def _plan_changes(views: Views, before: Run, after: Run, kind: StudyKind[Any] | None) -> pl.DataFrame:
    if before["plan_view"] != after["plan_view"] or None in (before["objective"], after["objective"]):
        return pl.DataFrame(schema={"change": pl.String})
    decisions = cs.all() if kind is None else cs.by_name(kind.plan_table.dtypes().names(), require_all=False)
    plans = [views.plan(run).select(decisions) for run in (before, after)]
    for name in () if kind is None else kind.added_plan_columns:
        if any(name not in plan or (plan.height and not plan[name].count()) for plan in plans):
            plans = [plan.drop(name, strict=False) for plan in plans]
    # Equal rows are numbered, so that a second copy of a row counts as a change.
    old, new = (
        plan.with_columns(cs.float().round(6)).with_columns(_copy=pl.int_range(pl.len()).over(plan.columns))
        for plan in plans
    )
    changes = [
        rows.join(others, on=rows.columns, how="anti", nulls_equal=True, maintain_order="left").select(
            pl.lit(change).alias("change"), pl.exclude("_copy")
        )
        for change, rows, others in (("removed", old, new), ("added", new, old))
    ]
    return pl.concat(changes)


def _figures(views: Views, run: Run) -> dict[str, tuple[float | None, str]]:
    kpis = {name: (value, unit) for name, value, unit in views.rows("kpis", run["run_id"]).rows()}
    return {"objective": (run["objective"], run["objective_unit"] or ""), **kpis}


def _kpi_changes(
    before: dict[str, tuple[float | None, str]], after: dict[str, tuple[float | None, str]]
) -> pl.DataFrame:
    rows = [
        (name, unit, before.get(name, (None,))[0], after.get(name, (None,))[0])
        for name, (_, unit) in (before | after).items()
    ]
    schema = {"name": pl.String, "unit": pl.String, "before": pl.Float64, "after": pl.Float64}
    old, new = pl.col("before"), pl.col("after")
    same = old.is_close(new, rel_tol=_SAME_WITHIN, abs_tol=_SAME_WITHIN).fill_null(old.eq_missing(new))
    return pl.DataFrame(rows, schema=schema, orient="row").filter(~same).with_columns(change=new - old)
