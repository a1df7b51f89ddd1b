"""Compares a study's runs over as-of dates, and over the variants of a sweep."""

import re
from collections import defaultdict
from itertools import cycle
from typing import Any

import polars as pl

from ..schemas.page import COLOURS, Chart, Listing
from ..warehouse.views import Run
from .listings import LINK
from .words import heading

Items = list[Chart | Listing | str]

_POWER_UNITS = ("kW", "kvar", "kVA")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "star")
_MOST_MARKERS = 60
_DAY_MS = 86_400_000


class Comparison:
    """Charts and tables of runs, oldest first, in the units of the run `model`."""

    def __init__(self, runs: pl.DataFrame, kpis: pl.DataFrame, names: tuple[str, ...], model: Run) -> None:
        kpis = kpis.filter(pl.col("name").is_in(names)).join(runs.filter("alike"), on="run_id", how="semi")
        self.objective = heading(model["objective_label"] or "Objective"), model["objective_unit"] or ""
        self.units: dict[str, str] = {}
        for name in names:
            if (rows := kpis.filter(name=name)).height:
                unit = rows["unit"][-1]
                self.units[name] = "%" if unit == "share" else unit
                value = pl.col("value") * (100 if unit == "share" else 1)
                runs = runs.join(
                    rows.select("run_id", value.alias(f"kpi {name}")), "run_id", "left", maintain_order="left"
                )
        self.runs = runs

    def trend(self) -> Items:
        """Chart the runs over as-of dates, taking the last plan made for each date."""
        runs = self.runs.filter("own", "alike")
        plans = runs.drop_nulls("objective").unique("as_of", keep="last").sort("as_of")
        if plans.height < 2:
            return []
        axis = {"title": {"text": "As-of date"}, "type": "date", "hoverformat": "%Y-%m-%d"}
        if (plans["as_of"][-1] - plans["as_of"][0]).days < 7:
            axis |= {"dtick": _DAY_MS, "tickformat": "%d %b\n%Y"}
        style = {"type": "scatter", "mode": "lines+markers" if plans.height <= _MOST_MARKERS else "lines"}
        charts = self._charts(plans, plans["as_of"], axis, style)
        failed = runs.join(plans, on="as_of", how="anti")["as_of"].unique().sort()
        if failed.len():
            marker = {"symbol": "x", "size": 10, "color": COLOURS["red"]}
            trace = {
                "type": "scatter",
                "mode": "markers",
                "name": "No plan",
                "marker": marker,
                "hoverinfo": "x+name",
            }
            charts[0].traces.append({**trace, "x": failed, "y": [0] * failed.len(), "yaxis": "y2"})
            # The crosses stand on the floor of the chart, so that they are not read as costs.
            floor = {"overlaying": "y", "range": [-1, 24], "visible": False, "fixedrange": True}
            charts[0].layout.update(showlegend=True, yaxis2=floor)
        return [*charts]

    def sweep(self, sweep_id: str) -> Items:
        runs = self.runs.filter(sweep_id=sweep_id)
        variants = runs["variant"].to_list()
        runs = runs[sorted(range(runs.height), key=lambda row: _in_number_order(variants[row]))]
        varied, values = _split_variants(runs["variant"].to_list())
        runs = runs.with_columns(values=pl.Series(values))
        title = f"Sweep of {runs['started_utc'].min():%Y-%m-%d %H:%M} UTC, as of {runs['as_of'][0]}"
        # With a space, the header is shown as the key is typed, and clashes with no other.
        table = Listing(title, self._table(runs, pl.col("values").alias(varied + " ")))
        plans = runs.filter("alike").drop_nulls("objective")
        axis = {"title": {"text": varied}, "type": "category"}
        return [
            table,
            *(self._charts(plans, plans["values"], axis, {"type": "bar"})[:2] if plans.height else []),
        ]

    def all_runs(self, *, folded: bool) -> Listing:
        runs = self.runs.sort("started_utc", descending=True)
        failures = runs["objective"].null_count()
        title = f"All runs ({runs.height:,}{f', {failures:,} without a plan' if failures else ''})"
        rows = self._table(runs, pl.col("run_id").alias("Run"), pl.col("as_of"), pl.col("origin"))
        return Listing(title, rows, folded=folded or runs.height > 5)

    def _charts(
        self, runs: pl.DataFrame, x: pl.Series, axis: dict[str, Any], style: dict[str, Any]
    ) -> list[Chart]:
        def chart(title: str, unit: str, columns: dict[str, str], **y_axis: Any) -> Chart:
            traces = [
                {**style, "name": label, "x": x, "y": runs[column]}
                | ({"marker": {"symbol": symbol}} if style["type"] == "scatter" else {})
                for (column, label), symbol in zip(columns.items(), cycle(_SYMBOLS))
            ]
            layout = {
                "xaxis": axis,
                "yaxis": {"title": {"text": unit or title}, "hoverformat": ",.8~r", **y_axis},
                "hovermode": "x unified",
                "height": 300,
                "showlegend": list(columns.values()) != [title],
            }
            return Chart(title, traces, layout, half_width=True)

        charts = [chart(*self.objective, {"objective": self.objective[0]})]
        for group, names in self._kpis_by_axis(runs).items():
            unit = ", ".join(dict.fromkeys(self.units[name] for name in names))
            labels = {f"kpi {name}": heading(name) for name in names}
            title = heading(names[0]) if len(names) == 1 else f"Figures in {unit}"
            is_planned = group == "power" and "assessed" not in runs["status"]
            charts.append(
                chart("Planned capacity" if is_planned else title, unit, labels, rangemode="tozero")
            )
        return charts

    def _kpis_by_axis(self, runs: pl.DataFrame) -> dict[str, list[str]]:
        """Group the KPIs by unit, so that each group can share a chart. Leave out those always zero."""
        groups = defaultdict(list)
        for name, unit in self.units.items():
            if (runs[f"kpi {name}"].abs() > 1e-6).any():
                groups["power" if unit in _POWER_UNITS else unit or name].append(name)
        return groups

    def _table(self, runs: pl.DataFrame, *leading: pl.Expr) -> pl.DataFrame:
        figures = {heading(name, unit): pl.col(f"kpi {name}") for name, unit in self.units.items()}
        figures = {
            heading(*self.objective): pl.when("alike").then("objective"),
            "Gap (%)": (100 * pl.col("gap")).round(3),
        } | figures
        link = pl.when("has_report").then(pl.format("runs/{}.html", "run_id"))
        rows = runs.select(*leading, "status", **figures, **{LINK: link})
        return rows.select(column for column in rows if column.count())


def _in_number_order(text: str) -> list[tuple[float, str]]:
    """A sort key that orders the numbers in a variant's text by value, so that 30 comes before 120.

    Variants run in parallel, so their start times cannot order them.
    """
    parts = re.split(r"((?<![\w.])-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)", text)
    return [(float(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def _split_variants(variants: list[str]) -> tuple[str, list[str]]:
    """The keys that were varied, and each variant's values, from texts such as `a.b=1, c=2`."""
    key = r"(?:^|(?<=, ))([^\s=,]+)="
    return ", ".join(re.findall(key, variants[0])) or "Variant", [re.sub(key, "", each) for each in variants]
