"""A run's plan and KPIs as CSV files or a workbook. `evaluate` reads the plan back from either."""

import io
from pathlib import Path
from typing import Any, Literal

import polars as pl
import xlsxwriter

from ..schemas.errors import Fault, InputError
from ..schemas.kind import StudyKind
from ..warehouse.views import Run, read_views
from .files import write_whole

# Apostrophes count too, so that a reader can always take exactly one off.
_FORMULA = r"^('*[=+\-@\t\r])"


def export_run(
    workspace: Path,
    run_id: str,
    kind: StudyKind[Any],
    format: Literal["csv", "xlsx"],
    destination: Path | None,
) -> list[Path]:
    """Write a run's plan and KPIs, and return the paths, with the plan's first. An assessment has its own
    tables in place of a plan.

    `destination` is a folder, or a file with the format's suffix.
    """
    with read_views(workspace) as views:
        run = views.run(run_id)
        run_id = run["run_id"]
        if run["objective"] is None:
            problem = f"it has no plan: its status is {run['status']}"
            raise InputError(Fault(f"run {run_id}", problem, "Export another run"))
        named = kind.assessment_views if run["status"] == "assessed" else {"plan": kind.plan_view}
        tables = {name: views.rows(view, run_id) for name, view in named.items()}
        tables["kpis"] = _kpis(run, views.rows("kpis", run_id))
    first, *others = tables
    path = _first_path(destination or workspace / "exports", run_id, format, first)
    if format == "xlsx":
        contents = {path: _workbook(tables)}
    else:
        stem = path.stem.removesuffix(f"-{first}")
        contents = {path: _csv(tables[first])}
        contents |= {path.with_stem(f"{stem}-{name}"): _csv(tables[name]) for name in others}
    try:
        for each, content in contents.items():
            write_whole(each, content)
    except OSError as error:
        problem = f"it cannot be written ({error.strerror})"
        raise InputError(
            Fault(str(path), problem, "Close it if it is open, or choose another place")
        ) from error
    return list(contents)


def _first_path(destination: Path, run_id: str, format: str, table: str) -> Path:
    suffix = destination.suffix.lower()
    if destination.is_dir() or suffix not in (".csv", ".xlsx"):
        return destination / (f"{run_id}.xlsx" if format == "xlsx" else f"{run_id}-{table}.csv")
    if suffix != f".{format}":
        raise InputError(Fault(str(destination), f"the format is {format}", f"End the name in .{format}"))
    return destination


def _kpis(run: Run, kpis: pl.DataFrame) -> pl.DataFrame:
    units = {"objective": run["objective_unit"], "bound": run["objective_unit"], "gap": "share"}
    rows = [(name, run[name], unit) for name, unit in units.items() if run[name] is not None]
    rows += kpis.select("name", "value", "unit").rows()
    return pl.DataFrame(
        [(name, value, unit or None) for name, value, unit in rows],
        schema={"name": pl.String, "value": pl.Float64, "unit": pl.String},
        orient="row",
    )


def _csv(table: pl.DataFrame) -> bytes:
    text = table.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'${1}")).write_csv()
    # Excel reads UTF-8 only after a byte-order mark, which other tools stumble over: use it only if needed.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _workbook(sheets: dict[str, pl.DataFrame]) -> bytes:
    content = io.BytesIO()
    options = {
        "in_memory": True,
        "nan_inf_to_errors": True,
        "remove_timezone": True,
        "default_date_format": "yyyy-mm-dd hh:mm",
    }
    with xlsxwriter.Workbook(content, options) as workbook:
        for name, table in sheets.items():
            sheet = workbook.add_worksheet(name)
            # Left to guess, XlsxWriter makes formulas and links of some text.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.write_row(0, 0, table.columns, workbook.add_format({"bold": True}))
            for index, row in enumerate(table.iter_rows(), start=1):
                sheet.write_row(index, 0, row)
            sheet.freeze_panes(1, 0)
            sheet.autofit()
    return content.getvalue()
