"""Writes a run's report and the dashboard, from the published views."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ..schemas.kind import StudyKind
from ..schemas.page import Chart, Headline, Page, Section, StoredRun, in_words
from ..warehouse.views import Run, Views, read_views
from .dashboard import dashboard_html
from .files import dashboard_path, pages_lock, refuse_foreign_page, report_path, share_library, write_page
from .plotly_bundle import chart_library
from .provenance import provenance_sections
from .render import compile_templates, render
from .stored import result_rows

_ORIGINS = {"evaluate": "a given plan, priced", "sweep": "a what-if variant", "assess": "with nothing built"}
_CURRENT_RUNS = """
    SELECT run_id FROM latest_runs
    UNION SELECT arg_max(run_id, finished_utc) FROM runs GROUP BY study"""


def preload() -> None:
    """Do ahead of time what is the same for all pages."""
    chart_library()
    compile_templates()


def write_report(workspace: Path, run_id: str, kind: StudyKind[Any] | None, *, keep: bool = False) -> Path:
    """Write a run's report as a self-contained page, and let older reports share one chart library.

    The reports of each study's latest plan and newest run stay self-contained, and so does any report written
    with `keep`.
    """
    with read_views(workspace) as views:
        run = views.run(run_id)
        html = _report_html(views, run, kind)
    path = report_path(workspace, run["run_id"])
    with pages_lock(workspace), read_views(workspace) as views:
        write_page(path, html, keep=keep)
        current = {report_path(workspace, each) for each in views.query(_CURRENT_RUNS)["run_id"]}
        share_library(path.parent, spared=current | {path})
    return path


def write_dashboard(workspace: Path, kinds: Callable[[str], StudyKind[Any]]) -> Path:
    path = dashboard_path(workspace)
    with pages_lock(workspace), read_views(workspace) as views:
        refuse_foreign_page(path)
        write_page(path, dashboard_html(views, kinds, workspace), keep=True)
    return path


def _report_html(views: Views, run: Run, kind: StudyKind[Any] | None) -> str:
    settings = json.loads(run["settings"] or "{}")
    page = Page([], [])
    if run["objective"] is not None and kind is not None:
        view = cache(lambda name: result_rows(views, run, kind, name))
        page = kind.page(StoredRun(run, settings, views.kpis(run["run_id"]), view))
    sections = [*page.sections, *provenance_sections(views, run, kind, settings)]
    facts = run["kind"], _ORIGINS.get(run["origin"]), run["variant"], f"as of {run['as_of']}"
    return render(
        "report.html",
        run=run,
        facts=[*filter(None, facts), f"run {run['run_id']}"],
        before=views.run_before(run),
        headlines=[_as_text(each, run) for each in (*_proof(run, settings), *page.headlines)],
        warnings=views.warnings(run),
        notes=views.other_notes(run),
        sections=sections,
        has_charts=_has_charts(sections),
    )


def _has_charts(sections: list[Section]) -> bool:
    return any(isinstance(item, Chart) for section in sections for item in section.items)


def _proof(run: Run, settings: dict[str, Any]) -> list[Headline]:
    if run["objective"] is None:
        return []
    objective = Headline(run["objective_label"], run["objective"], run["objective_unit"] or "")
    if run["status"] == "assessed":
        return [replace(objective, note="In all years together")]
    if run["gap"] is None:
        why = "The plan was given" if run["origin"] == "evaluate" else "The search proves no bound"
        return [objective, Headline("Proven gap", "Unknown", note=f"{why}, so a better plan may exist.")]
    note = f"No plan can beat {in_words(run['bound'], objective.unit)}"
    note += f", which is {in_words(run['gap_money'], objective.unit)} better." if run["gap"] > 1e-9 else "."
    if run["status"] != "optimal":
        note += f" The {in_words(settings['solver']['gap'], 'share')} asked was not reached."
    tone = "plain" if run["status"] == "optimal" else "bad"
    return [objective, Headline("Proven gap", run["gap"], "share", note, tone)]


def _as_text(headline: Headline, run: Run) -> Headline:
    unit = headline.unit.replace("currency", run["currency"])
    value = headline.value
    return replace(
        headline, value=f"{value} {unit}".strip() if isinstance(value, str) else in_words(value, unit)
    )
