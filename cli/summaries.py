"""Prints stored runs on the terminal, or prepares them as JSON."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from ..reports.files import report_path
from ..reports.listings import cells
from ..reports.stored import result_rows
from ..reports.words import heading
from ..schemas.page import Headline, StoredRun, in_words
from ..warehouse.views import Run, Views
from .terminal import Figure, print_table, say

if TYPE_CHECKING:
    from ..warehouse.diff import RunDiff

_STYLES = {"optimal": "bold green", "feasible": "bold yellow", "assessed": "bold green"}
_PRIVATE = ("settings", "settings_hash", "plan_view")
HEADLINE_COUNT = 5


def run_json(views: Views, run: Run) -> dict[str, Any]:
    return runs_json(views, [run])[0] | {
        "plan": views.plan(run).to_dicts(),
        "notes": views.rows("run_notes", run["run_id"])["note"].to_list(),
        "warnings": views.warnings(run),
        "settings": json.loads(run["settings"] or "null"),
        **{key: views.rows(view, run["run_id"]).to_dicts() for key, view in _assessment_views(run).items()},
    }


def _assessment_views(run: Run) -> Mapping[str, str]:
    if run["status"] != "assessed":
        return {}
    from ..models.registry import find_kind  # slow to import

    return find_kind(run["kind"]).assessment_views


def runs_json(views: Views, runs: list[Run]) -> list[dict[str, Any]]:
    """The runs as JSON objects, with their KPIs but without their plans."""
    kpis: dict[str, dict[str, float]] = {run["run_id"]: {} for run in runs}
    found = views.query(
        "SELECT run_id, name, value FROM kpis WHERE run_id IN (SELECT unnest(?))", [list(kpis)]
    )
    for run_id, name, value in found.rows():
        kpis[run_id][name] = value
    return [
        {**{key: value for key, value in run.items() if key not in _PRIVATE}, "kpis": kpis[run["run_id"]]}
        for run in runs
    ]


def print_run(workspace: Path, views: Views, run: Run, *, in_full: bool = False) -> None:
    """The notes, then the warnings, the decision and a few figures, which stay in sight on a terminal.

    `in_full` puts the whole plan and all KPIs before them.
    """
    run_id, has_plan = run["run_id"], run["objective"] is not None
    status = "priced" if run["origin"] == "evaluate" and has_plan else run["status"]
    warnings = views.warnings(run)
    style = "bold red" if warnings else _STYLES.get(run["status"], "bold red")
    say(f"\n{run['study']} as of {run['as_of']}: {status}{_verdict(run, warnings)}", style)
    if run["withdrawn_utc"]:
        say(f"This run was withdrawn on {run['withdrawn_utc']:%Y-%m-%d}.", "bold red")
    if has_plan and in_full:
        if (plan := views.plan(run)).height:
            print_frame(plan, "Plan")
        kpis = views.rows("kpis", run_id).rows()
        print_table(
            ["", "", ""], [(heading(name), *_figure(value, unit)) for name, value, unit in kpis], "Figures"
        )
    if notes := views.other_notes(run):
        say("\nNotes", "bold")
        say("\n".join(f"- {note}" for note in notes))
    if warnings:
        say("".join(f"\nWarning: {warning}" for warning in warnings), "bold red")
    say(f"\n{run['summary']}\n", "bold")
    if has_plan:
        say(f"  {_result(run)}")
        if not in_full:
            for headline in _headlines(views, run)[:HEADLINE_COUNT]:
                say(f"  {_headline_text(headline, run['currency'])}", "red" if headline.tone == "bad" else "")
            rest = "All figures" if run["status"] == "assessed" else "The whole plan and all figures"
            say(f"\n{rest}: nightplan show {run_id}")
    report = report_path(workspace, run_id)
    say(f"Run {run_id}" + (f", report {report}" if report.exists() else ""))


def _verdict(run: Run, warnings: list[str]) -> str:
    if run["ac_check"] == "failed":
        return ", and limits break" if run["status"] == "assessed" else ", but the AC check failed"
    return f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""


def _headlines(views: Views, run: Run) -> list[Headline]:
    """The figures that the run's report opens with, or the headline KPIs if the kind's page fails."""
    from ..models.registry import find_kind  # slow to import

    kind, run_id = find_kind(run["kind"]), run["run_id"]
    view = cache(lambda name: result_rows(views, run, kind, name))
    # The run is stored, and publishing has already warned of a page that cannot be made.
    with suppress(Exception):
        if found := kind.headlines(StoredRun(run, json.loads(run["settings"]), views.kpis(run_id), view)):
            return found
    return [
        Headline(heading(name), *rest) for name, *rest in view("kpis").rows() if name in kind.headline_kpis
    ]


def _headline_text(headline: Headline, currency: str) -> str:
    value, unit = headline.value, headline.unit.replace("currency", currency)
    text = f"{value} {unit}".strip() if isinstance(value, str) else in_words(value, unit)
    note = headline.note.rstrip(".")
    if note:  # a sentence of its own, or words that carry on from the value
        note = f". {note}." if note[0].isupper() else f" ({note})"
    return f"{headline.label}: {', '.join(text.splitlines())}{note}"


def print_runs(runs: list[Run]) -> None:
    headers = ["run", "study", "origin", "as of", "status", "objective", "gap", "solve (s)", "remark"]
    rows = [
        [
            *(run[key] for key in ("run_id", "study", "origin", "as_of", "status")),
            _words(run["objective"]),
            _words(run["gap"], "share"),
            Figure(f"{run['solve_seconds']:.1f}"),
            "; ".join(
                filter(
                    None,
                    [
                        run["withdrawn_utc"] and "withdrawn",
                        _failed_check(run),
                        run["variant"],
                        _shortened(run["error"] or ""),
                    ],
                )
            ),
        ]
        for run in runs
    ]
    print_table(headers, rows)


def print_variants(views: Views, runs: list[Run]) -> None:
    """A row for each variant, with the kind's headline KPIs that any of them has."""
    from ..models.registry import find_kind  # slow to import

    kpis = [{name: rest for name, *rest in views.rows("kpis", run["run_id"]).rows()} for run in runs]
    names = [name for name in find_kind(runs[0]["kind"]).headline_kpis if any(name in each for each in kpis)]
    objective = " or ".join(dict.fromkeys(run["objective_label"] for run in runs))
    rows = [
        [
            run["variant"],
            ", ".join(filter(None, [run["status"], _failed_check(run)])),
            _words(run["objective"], run["objective_unit"]),
            _words(run["gap"], "share"),
            *(_words(*own[name]) if name in own else None for name in names),
            run["run_id"],
        ]
        for run, own in zip(runs, kpis, strict=True)
    ]
    print_table(["Variant", "Status", objective, "Gap", *map(heading, names), "Run"], rows)


def print_diff(changes: "RunDiff") -> None:
    for word, run in (("From", changes.before), ("To", changes.after)):
        say(f"{word} {run['run_id']}: {run['study']} as of {run['as_of']}, {run['status']}")
    kpis = [
        (heading(name), *(_words(value, unit) for value in values))
        for name, unit, *values in changes.kpis.rows()
    ]
    comparable = changes.plan.width > 1
    for title, frame in (("Inputs", changes.inputs), ("Settings", changes.settings), ("Plan", changes.plan)):
        if frame.height:
            print_frame(frame, title)
        else:
            say(f"\n{title}: {'the same' if title != 'Plan' or comparable else 'not comparable'}", "bold")
    if kpis:
        print_table(["Name", "Before", "After", "Change"], kpis, "KPIs")
    else:
        say("\nKPIs: the same", "bold")


def print_frame(frame: pl.DataFrame, title: str) -> None:
    slices = [cells(part) for part in frame.iter_slices(500)]
    rows = [
        [Figure(text) if numeric else text for text, numeric in zip(row, part.numeric, strict=True)]
        for part in slices
        for row in part.rows
    ]
    print_table(slices[0].headers, rows, title)


def _failed_check(run: Run) -> str:
    words = "limits break" if run["status"] == "assessed" else "AC check failed"
    return words if run["ac_check"] == "failed" else ""


def _result(run: Run) -> str:
    objective = f"{run['objective_label']}: {in_words(run['objective'], run['objective_unit'])}"
    if run["origin"] == "evaluate" or run["status"] == "assessed":
        return objective
    proof = "no bound is proven"
    if run["gap"] is not None:
        distance = f"{in_words(run['gap_money'], run['objective_unit'])}; bound {in_words(run['bound'])}"
        proof = f"proven within {in_words(run['gap'], 'share')} of the best ({distance})"
    return f"{objective}, {proof}, in {run['solve_seconds']:.1f} s"


def _figure(value: float, unit: str) -> tuple[Figure, str]:
    number, _, unit = in_words(value, unit).partition(" ")
    return Figure(number), unit


def _words(value: float | None, unit: str = "") -> Figure | None:
    return None if value is None else Figure(in_words(value, unit))


def _shortened(text: str) -> str:
    line = text.partition("\n")[0]
    return line if len(line) <= 100 else f"{line[:97]}..."
