"""The sections that close every report: data quality, the solve, the changes, and inputs and settings."""

import json
from typing import Any

import polars as pl

from ..schemas.kind import StudyKind
from ..schemas.outcome import relative_gap
from ..schemas.page import COLOURS, Chart, Listing, Section, in_words
from ..warehouse.diff import diff_runs, flatten
from ..warehouse.views import Run, Views
from .words import heading

Items = list[Chart | Listing | str]

_MOST_BOUNDS = 400
_FINDINGS = """
    SELECT input, check_name AS "check", hours, message AS finding
    FROM findings JOIN run_loads USING (load_id) WHERE run_id = ?
    GROUP BY ALL ORDER BY input, max(load_id) DESC, check_name"""


def provenance_sections(
    views: Views, run: Run, kind: StudyKind[Any] | None, settings: dict[str, Any]
) -> list[Section]:
    inputs = views.rows("run_inputs", run["run_id"])
    sections = {
        "Data quality": _data_quality(views, run) if inputs["first_utc"].count() else [],
        "The solve": _solve(views.rows("convergence", run["run_id"]), run),
        "Since the run before": _changes(views, run, kind),
        "Inputs and settings": _inputs(views, run, inputs, settings),
    }
    return [Section(title, items) for title, items in sections.items() if items]


def _data_quality(views: Views, run: Run) -> Items:
    findings = views.query(_FINDINGS, [run["run_id"]])
    if findings.is_empty():
        return ["The checks found nothing odd in the history."]
    caption = "Found when the files were loaded. Some may concern hours that this run did not use."
    return [Listing("Findings in the history", findings, caption)]


def _solve(bounds: pl.DataFrame, run: Run) -> Items:
    if run["objective"] is None or run["origin"] == "evaluate" or run["status"] == "assessed":
        return []
    text = f"The solve took {run['solve_seconds']:,.2f} s."
    if run["start_run_id"]:
        text += f" It started from run {run['start_run_id']}."
    if bounds.height < 2:
        return [text]
    bounds = bounds.sort("seconds", maintain_order=True)
    step = 1 + bounds.height // _MOST_BOUNDS
    bounds = bounds.gather_every(step, offset=(bounds.height - 1) % step)
    return [text, _bounds_chart(bounds, run), *_gap_chart(bounds)]


def _steps(name: str, seconds: pl.Series, values: Any, colour: str, dash: str = "solid") -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": name,
        "x": seconds.round(3),
        "y": values,
        "line": {"shape": "hv", "color": COLOURS[colour], "dash": dash},
        "marker": {"size": 4},
    }


def _over_time(y_title: str, **y_axis: Any) -> dict[str, Any]:
    return {
        "xaxis": {"title": {"text": "Time into the solve (s)"}, "rangemode": "tozero"},
        "yaxis": {"title": {"text": y_title}, **y_axis},
        "hovermode": "x unified",
        "height": 300,
    }


def _bounds_chart(bounds: pl.DataFrame, run: Run) -> Chart:
    traces = [_steps("Best plan", bounds["seconds"], bounds["objective"], "blue")]
    if bounds["bound"].count():
        traces.append(_steps("Proven bound", bounds["seconds"], bounds["bound"], "orange", "dash"))
    layout = _over_time(heading(run["objective_label"], run["objective_unit"]), hoverformat=",.8~r")
    # The first values can be many times the last, and would flatten all that follows.
    values = [*bounds["objective"].drop_nulls(), *bounds["bound"].drop_nulls()]
    reach = max(0.05, 3 * (run["gap"] or 0)) * abs(run["objective"])
    near = [value for value in values if abs(value - run["objective"]) <= reach]
    caption = ""
    if len(near) < len(values) and len(set(near)) > 1:
        room = 0.08 * (max(near) - min(near))
        layout["yaxis"]["range"] = [min(near) - room, max(near) + room]
        caption = "Early values lie beyond the axis."
    return Chart("Best plan and bound", traces, layout, caption, half_width=True)


def _gap_chart(bounds: pl.DataFrame) -> list[Chart]:
    gaps = [relative_gap(*pair) for pair in bounds.select("objective", "bound").rows()]
    percentages = [100 * gap if gap and gap > 1e-9 else None for gap in gaps]
    known = [each for each in percentages if each is not None]
    span = max(known, default=1) / min(known, default=1)
    if span < 3:
        return []
    layout = _over_time(
        "Gap (%, log scale)", type="log", dtick="D2" if span < 1000 else 1, tickformat=",.3~r"
    )
    return [Chart("Gap", [_steps("Gap", bounds["seconds"], percentages, "green")], layout, half_width=True)]


def _changes(views: Views, run: Run, kind: StudyKind[Any] | None) -> Items:
    before = views.run_before(run)
    if before is None:
        has_plan = run["status"] in ("optimal", "feasible")
        return ["The study has no earlier plan to compare with."] if has_plan else []
    diff = diff_runs(views, before, run, kind)
    changes = {"Inputs": diff.inputs, "Settings": diff.settings}
    if run["objective"] is not None:
        changes = {"Plan": diff.plan, "Figures": _figure_changes(diff.kpis), **changes}
    elif not run["fingerprint"]:
        # The run ended before it had read all of its inputs, so one that is absent has not changed.
        changes = {"Settings": diff.settings} if run["settings"] else {}
    text = f"Compared with run {before['run_id']}, as of {before['as_of']}."
    if same := [title.lower() for title, rows in changes.items() if rows.is_empty()]:
        text += f" Unchanged: {', '.join(same)}."
    listings = [Listing(f"Changed {title.lower()}", rows) for title, rows in changes.items() if rows.height]
    return [text, *listings] if changes else []


def _figure_changes(kpis: pl.DataFrame) -> pl.DataFrame:
    rows = [
        (heading(name), *("" if value is None else in_words(value, unit) for value in values))
        for name, unit, *values in kpis.rows()
    ]
    return pl.DataFrame(rows, schema=["figure", "before", "after", "change"], orient="row")


def _inputs(views: Views, run: Run, inputs: pl.DataFrame, settings: dict[str, Any]) -> Items:
    inputs = inputs.select(
        "input",
        "source",
        pl.col("row_count").alias("rows"),
        pl.col("first_utc").alias("From (UTC)"),
        pl.col("last_utc").alias("To (UTC)"),
        pl.col("mean").map_elements(in_words, pl.String),
        "unit",
        pl.col("content_hash").str.head(8).alias("content"),
    )
    values = {
        key: json.dumps(value, ensure_ascii=False)
        for key, value in flatten(settings).items()
        if value not in (None, [])
    }
    kpis = [(name, in_words(value, unit)) for name, value, unit in views.rows("kpis", run["run_id"]).rows()]
    tables = {
        "Settings, with their defaults": pl.DataFrame({"key": list(values), "value": list(values.values())}),
        "All KPIs": pl.DataFrame(kpis, schema=["name", "value"], orient="row"),
        "Time by step": views.rows("run_timings", run["run_id"]).select("step", pl.col("seconds").round(2)),
        "Library versions": views.rows("run_libraries", run["run_id"]),
    }
    items: Items = [f"Planned from {run['study_file']}, starting {run['started_utc']:%Y-%m-%d %H:%M} UTC."]
    if inputs.height:
        items.append(Listing("Inputs", inputs.select(column for column in inputs if column.count())))
    return items + [Listing(title, rows, folded=True) for title, rows in tables.items() if rows.height]
