"""Sets what a study's runs have measured against the paths that the first of them forecast."""

from datetime import date
from itertools import cycle

import polars as pl

from ..schemas.kind import Backtest
from ..schemas.page import COLOURS, Chart, in_words
from ..warehouse.views import Views

_PATH_COLOURS = [colour for name, colour in COLOURS.items() if name not in ("black", "yellow")]
_DASHES = ("dash", "dot", "dashdot")
# The paths go this far beyond the last measurement. The whole horizon would dwarf it.
_YEARS_AHEAD = 3


def backtest_charts(views: Views, runs: pl.DataFrame, kpis: pl.DataFrame, backtest: Backtest) -> list[Chart]:
    """`runs` are the study's own, oldest first. Each date counts with its last run that has the figure."""
    measured = (
        runs.select("run_id", "as_of")
        .join(kpis.filter(name=backtest.kpi), on="run_id", maintain_order="left")
        .unique("as_of", keep="last")
        .sort("as_of")
    )
    if measured.height < 2:
        return []
    first, last = measured.row(0, named=True), measured.row(-1, named=True)
    start: date = first["as_of"]
    paths = (
        views.rows(backtest.view, first["run_id"])
        .filter(pl.col("year") <= (last["as_of"] - start).days // 365 + _YEARS_AHEAD)
        .with_columns(end=pl.lit(start).dt.offset_by(pl.format("{}y", "year")))
        .sort("year", maintain_order=True)
    )
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": f"{rows['future'][0]}, {in_words(rows['probability'][0], 'share')}",
            "x": [start, *rows["end"]],
            "y": [first["value"], *rows[backtest.column]],
            "line": {"color": colour, "dash": dash},
        }
        for rows, colour, dash in zip(paths.partition_by("future"), cycle(_PATH_COLOURS), cycle(_DASHES))
    ]
    traces.append(
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": "Measured",
            "x": measured["as_of"],
            "y": measured["value"],
            "line": {"color": COLOURS["black"], "width": 3},
            "marker": {"size": 5},
        }
    )
    layout = {
        "xaxis": {"title": {"text": "As-of date"}, "type": "date", "hoverformat": "%Y-%m-%d"},
        "yaxis": {"title": {"text": last["unit"]}, "hoverformat": ",.4~r"},
        "hovermode": "x unified",
    }
    return [
        Chart(
            backtest.title, traces, layout, f"{backtest.caption} The paths are those forecast as of {start}."
        )
    ]
