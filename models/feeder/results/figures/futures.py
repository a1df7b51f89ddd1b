"""The tree of futures, and how the other figures tell its futures apart."""

from dataclasses import dataclass, replace
from typing import Any, Self

import polars as pl

from .....schemas.page import COLOURS, Chart, Listing, Section, StoredRun, in_words
from .plots import Trace, yearly_axes

EXPECTED = "With futures, this is their expectation."
WORST = "Each year shows its worst future."

# Each future that the reader can pick adds drawings to the page.
_MOST_PICKED = 24
_ROW_PX = 76
_AC_CHECKS = {"passed": "Passed", "failed": "Failed", "not_run": "Not run"}


def has_futures(run: StoredRun) -> bool:
    futures = run.settings.get("futures", {}).values()
    return any(each["first_year"] <= run.settings["horizon"]["years"] for each in futures)


def each_future(run: StoredRun, view: str) -> pl.DataFrame:
    """A view's rows by `year` and `future`, whether the study has futures or not."""
    if has_futures(run):
        return run.view(f"{view}_by_future")
    return run.view(view).with_columns(future=pl.lit(None, pl.String))


def explained(run: StoredRun, items: list[Any], sentence: str) -> list[Any]:
    """With futures, the sentence joins the caption of each chart or table that takes them together."""
    return [
        replace(item, caption=f"{item.caption} {sentence}".strip())
        if has_futures(run) and not isinstance(item, str) and not getattr(item, "groups", None)
        else item
        for item in items
    ]


@dataclass(frozen=True)
class Picks:
    """What the reader of a chart can pick: a year and, if the study has them, a future."""

    rows: dict[str, pl.DataFrame]
    """Those of one year in one future, by their key in `Chart.choices`."""
    groups: dict[str, dict[str, str]]

    @classmethod
    def of(cls, run: StoredRun, states: pl.DataFrame) -> Self:
        parts = states.sort("year", maintain_order=True).partition_by("year", "future", as_dict=True)
        if not has_futures(run):
            return cls({str(year): rows for (year, _), rows in parts.items()}, {})
        years, groups = range(1, run.settings["horizon"]["years"] + 1), {}
        for lineage in _likeliest_lineages(run):
            keys = {year: f"{year} {future or ''}" for year, future in parts if future in (None, *lineage)}
            groups[lineage[0]] = {str(year): keys.get(year, "") for year in years}
        used = {key for keys in groups.values() for key in keys.values()}
        keyed = {f"{year} {future or ''}": rows for (year, future), rows in parts.items()}
        return cls({key: rows for key, rows in keyed.items() if key in used}, groups)


def in_same_year(frame: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The part of a frame that is in the same year and future as these rows."""
    return frame.filter(pl.col("future").eq_missing(pl.lit(rows["future"][0])), year=rows["year"][0])


def _likeliest_lineages(run: StoredRun) -> list[list[str]]:
    """Each future that parts no further, followed by its parent and so on."""
    horizon = run.settings["horizon"]["years"]
    futures = {name: each for name, each in run.settings["futures"].items() if each["first_year"] <= horizon}
    parents, lineages = {each["parent"] for each in futures.values()}, []
    for name in (name for name in futures if name not in parents):
        lineage, probability = [name], futures[name]["probability"]
        while (parent := futures[lineage[-1]]["parent"]) is not None:
            lineage.append(parent)
            probability *= futures[parent]["probability"]
        lineages.append((probability, lineage))
    return [lineage for _, lineage in sorted(lineages, key=lambda each: -each[0])[:_MOST_PICKED]]


def futures_section(run: StoredRun) -> list[Section]:
    if not has_futures(run):
        return []
    return [Section("The futures", [_tree(run), _outcomes(run)])]


def _heights(futures: pl.DataFrame) -> dict[str | None, float]:
    """A row for each final future. The others, and None for the common years, stand amid their branches."""
    heights: dict[str | None, float] = {
        name: row for row, name in enumerate(futures.filter("is_final")["future"])
    }
    for name in [*reversed(futures.filter(~pl.col("is_final"))["future"]), None]:
        own = [heights[each] for each, parent in futures["future", "parent"].rows() if parent == name]
        heights[name] = (min(own) + max(own)) / 2
    return heights


def _depth_first(futures: pl.DataFrame) -> pl.DataFrame:
    parents, order = futures["parent"].to_list(), []
    waiting = [row for row, parent in enumerate(parents) if parent is None]
    while waiting:
        order.append(row := waiting.pop(0))
        waiting[:0] = [each for each, parent in enumerate(parents) if parent == futures["future"][row]]
    return futures[order]


def _units_in_words(orders: pl.DataFrame) -> str:
    totals = orders.group_by("asset").agg(pl.sum("units")).sort("asset")
    return ", ".join(f"{units:,} × {asset}" for asset, units in totals.rows())


def _orders_of(run: StoredRun, future: str | None) -> pl.DataFrame:
    return run.view("feeder_plan").filter(pl.col("future").eq_missing(pl.lit(future)), pl.col("units") > 0)


def _tree(run: StoredRun) -> Chart:
    futures, horizon = _depth_first(run.view("feeder_futures")), run.settings["horizon"]["years"]
    heights, ends = _heights(futures), dict(futures["parent", "first_year"].rows())
    common = {"future": None, "parent": None, "first_year": 1, "probability": 1.0, "is_final": False}
    traces, labels = [], []
    for row in [common] * (ends[None] > 1) + futures.to_dicts():
        name, y = row["future"], heights[row["future"]]
        start, end = row["first_year"] - 0.5, ends.get(name, horizon + 1) - 0.5
        colour = COLOURS["red" if row.get("ac_check") == "failed" else "sky"]
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "x": [start, start, end],
                "y": [heights[row["parent"]], y, y],
                "line": {"color": colour, "width": 1.5 + 7 * row["probability"]},
                "hoverinfo": "skip",
            }
        )
        title = f"{name}, {in_words(row['probability'], 'share')}" if name else "In every future"
        labels += [
            _label(title, start, y, yshift=17),
            _label(_units_in_words(_orders_of(run, name)), start, y),
        ]
        if row["is_final"]:
            text = in_words(row["present_cost"], run.settings["currency"])
            text += "\nAC check failed" * (row["ac_check"] == "failed")
            labels.append(_label(text, end, y, yshift=0))
    layout = yearly_axes(horizon, "", visible=False, range=[max(heights.values()) + 0.5, -0.5])
    return Chart(
        "The tree of futures",
        [*traces, _order_marks(run, futures, heights)],
        layout
        | {
            "annotations": [each for each in labels if each["text"]],
            "height": 70 + _ROW_PX * futures["is_final"].sum(),
            "margin": {"r": 150},
            "hovermode": "closest",
            "showlegend": False,
        },
        "Above a future is its probability as seen from today, beneath it the units that it triggers, and at "
        "its end the plan's present cost if it comes. A diamond is a year with orders: point at it for them.",
        min_width_px=700,
    )


def _label(text: str, x: float, y: float, yshift: int = -17) -> dict[str, Any]:
    place = {"x": x, "y": y, "xanchor": "left", "xshift": 6, "yshift": yshift}
    return place | {"text": text, "align": "left", "showarrow": False}


def _order_marks(run: StoredRun, futures: pl.DataFrame, heights: dict[str | None, float]) -> Trace:
    """An order is marked on each branch on which it is placed, since it may come after further partings."""
    ends, horizon = dict(futures["parent", "first_year"].rows()), run.settings["horizon"]["years"]
    starts, parents = dict(futures["future", "first_year"].rows()), dict(futures["future", "parent"].rows())
    marks = []
    for name, y in heights.items():
        lineage = [name]
        while lineage[-1] is not None:
            lineage.append(parents[lineage[-1]])
        orders = pl.concat(_orders_of(run, each) for each in lineage).with_columns(
            pl.col("order_year").clip(lower_bound=1)
        )
        orders = orders.filter(
            pl.col("order_year").is_between(starts.get(name, 1), ends.get(name, horizon + 1), closed="left")
        )
        marks += [
            (year, y, f"Order in year {year}: {_units_in_words(rows)}")
            for (year,), rows in orders.group_by("order_year", maintain_order=True)
        ]
    x, y, texts = zip(*marks, strict=True) if marks else ((), (), ())
    marker = {"symbol": "diamond", "size": 13, "color": COLOURS["black"]}
    place = {"type": "scatter", "mode": "markers", "x": x, "y": y}
    return place | {"marker": marker, "hovertext": texts, "hoverinfo": "text"}


def _outcomes(run: StoredRun) -> Listing:
    futures, currency = _depth_first(run.view("feeder_futures")), run.settings["currency"]
    regrets = [
        "" if None in ends else " to ".join(dict.fromkeys(f"{end:,.0f}" for end in ends))
        for ends in futures["regret_low", "regret_high"].rows()
    ]
    rows = futures.select(
        pl.col("future").alias("Future"),
        *[pl.col("parent").alias("Parts from")] * bool(futures["parent"].count()),
        pl.col("first_year").alias("Known in year"),
        (100 * pl.col("probability")).round(2).alias("Probability (%)"),
        pl.col("present_cost").round().alias(f"Present cost ({currency})"),
        pl.col("unserved_mwh").round(3).alias("Unserved (MWh)"),
        pl.col("ac_check").replace(_AC_CHECKS).alias("AC check"),
        *[pl.Series(f"Regret ({currency})", regrets)] * any(regrets),
    )
    caption = (
        "Figures are for the whole horizon. A future that parts further has the expectation of its branches."
    )
    caption += (
        " Regret is what the plan costs there beyond the best plan for that future alone, with the range "
        "that the solver's gap leaves."
    ) * any(regrets)
    return Listing("The plan in each future", rows, caption)
