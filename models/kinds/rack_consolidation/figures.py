"""Rack consolidation's part of the report."""

from typing import Any

import polars as pl

from ....schemas.page import COLOURS, Chart, Headline, Listing, Page, Section, StoredRun

MOST_LABELLED_CELLS = 400
MOST_ARROWS = 80


def page(run: StoredRun) -> Page:
    moves, cells = run.view("rack_moves").sort("move"), run.view("rack_cells").sort("level", "rack_column")
    comparison: list[Chart | Listing | str] = [
        Listing("The rules of Rim and Lim (2011)", run.view("rack_baselines").sort("method"))
    ]
    if (curve := run.view("rack_curve").sort("cells_freed")).height:
        comparison.insert(0, _curve_chart(curve, run.kpis))
    sections = [
        Section("Rack", [_rack_map(cells, moves), Listing("Moves, quickest first", moves)]),
        Section("Against the rules of thumb", comparison),
    ]
    return Page(_headlines(run.kpis), sections)


def _headlines(kpis: dict[str, float]) -> list[Headline]:
    against = "against the best rule of thumb"
    if "saving_share" in kpis:
        other = Headline("Cells freed", kpis["cells_freed"])
        gain = Headline("Time saved", kpis["saving_share"], "share", against)
    else:
        other = Headline("Forklift time", kpis["time_s"] / 60, "min")
        gain = Headline("Cells gained", kpis["cells_gained"], "", against)
    return [other, gain, Headline("Empty cells afterwards", kpis["empty_cells_after"])]


def _rack_map(cells: pl.DataFrame, moves: pl.DataFrame) -> Chart:
    labelled = cells.height <= MOST_LABELLED_CELLS
    caption = (
        "Fills in per cent: darker is fuller, and yellow is empty. The in/out point is at the lower left."
    )
    if moves.height > MOST_ARROWS:
        caption += f" Arrows show the first {MOST_ARROWS} of {moves.height:,} moves."
    layout = {
        "xaxis": _axis("Column", cells["rack_column"].to_list()),
        "yaxis": _axis("Level", cells["level"].to_list()),
        "height": min(max(80 + 40 * cells["level"].n_unique(), 300), 700),
    }
    before, after = (_fills(cells, column, labelled) for column in ("before_pct", "after_pct"))
    return Chart(
        "Rack map",
        layout=layout,
        caption=caption,
        choice_label="Rack",
        choices={
            "Moves": [before, *_arrows(cells, moves.head(MOST_ARROWS))],
            "Before": [before],
            "After": [after],
        },
        min_width_px=min(24 * cells["rack_column"].n_unique(), 900),
    )


def _axis(title: str, places: list[int]) -> dict[str, Any]:
    first, last = min(places), max(places)
    axis = {
        "title": {"text": title},
        "range": [first - 0.5, last + 0.5],
        "showgrid": False,
        "zeroline": False,
    }
    return axis | ({"dtick": 1} if last - first < 40 else {})


def _fills(cells: pl.DataFrame, column: str, labelled: bool) -> dict[str, Any]:
    return {
        "type": "heatmap",
        "x": cells["rack_column"].to_list(),
        "y": cells["level"].to_list(),
        "z": cells[column].to_list(),
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "#FBE3B0"], [0.01, "#F0F7FC"], [1, COLOURS["sky"]]],
        "showscale": False,
        "hovertext": [f"Cell {name}: {fill} %" for name, fill in cells.select("cell", column).iter_rows()],
        "hoverinfo": "text",
        "hoverongaps": False,
        **({"texttemplate": "%{z}", "textfont": {"size": 11}, "xgap": 2, "ygap": 2} if labelled else {}),
    }


def _arrows(cells: pl.DataFrame, moves: pl.DataFrame) -> list[dict[str, Any]]:
    """Each joins the cells' lower left corners, to keep clear of their labels."""
    place = {
        name: (x - 0.33, y - 0.28) for name, x, y in cells.select("cell", "rack_column", "level").iter_rows()
    }
    ends = moves.select("from_cell", "to_cell").iter_rows()
    points = [point for source, target in ends for point in (place[source], place[target], (None, None))]
    x, y, red = [x for x, _ in points], [y for _, y in points], COLOURS["red"]
    heads = {"symbol": "arrow", "size": [0, 13, 0] * moves.height, "angleref": "previous", "opacity": 1}
    quiet = {
        "type": "scatter",
        "hoverinfo": "skip",
        "showlegend": False,
        "line": {"color": red, "width": 1.5},
    }
    return [
        {**quiet, "mode": "lines+markers", "x": x, "y": y, "marker": {**heads, "color": red}},
        {**quiet, "mode": "markers", "x": x[::3], "y": y[::3], "marker": {"size": 7, "color": red}},
    ]


def _curve_chart(curve: pl.DataFrame, kpis: dict[str, float]) -> Chart:
    counts = curve["cells_freed"].to_list()
    traces = [
        {"type": "scatter", "mode": "lines", "name": name, "x": counts, "y": (curve[column] / 60).to_list()}
        for name, column in (("Quickest", "time_s"), ("Rule HGQa", "hgqa_s"), ("Rule HGQb", "hgqb_s"))
    ]
    plan = {"x": [kpis["cells_freed"]], "y": [kpis["time_s"] / 60]}
    marker = {"size": 12, "color": COLOURS["black"]}
    return Chart(
        "Forklift time against cells freed",
        [*traces, {"type": "scatter", "mode": "markers", "name": "This plan", "marker": marker, **plan}],
        {"xaxis": {"title": {"text": "Cells freed"}}, "yaxis": {"title": {"text": "Minutes"}}},
        "Each point has a plan of its own. Read across from a time to see how many cells it can free.",
    )
