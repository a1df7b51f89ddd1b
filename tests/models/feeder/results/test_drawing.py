from itertools import combinations

import numpy as np
import polars as pl
import pytest

from nightplan.models.feeder.results.figures.drawing import WIDTH_PX, Drawing


def network(count, *, placed):
    random = np.random.default_rng(1)
    names = [f"Northern district cabinet {number}" for number in range(count)]
    parents = [random.integers(max(0, number - 6), number) for number in range(1, count)]
    points = np.zeros((count, 2))
    for bus, parent in enumerate(parents, 1):
        points[bus] = points[parent] + random.normal(0, 100, 2)
    x, y = (pl.Series(each if placed else [None] * count, dtype=pl.Float64) for each in points.T)
    return pl.DataFrame(
        {"bus": names, "parent_bus": [None, *(names[each] for each in parents)], "x": x, "y": y}
    )


@pytest.mark.parametrize("placed", [True, False])
def test_500_buses_fit_a_laptop_and_their_names_keep_apart(placed):
    drawing = Drawing(network(500, placed=placed), {})
    labels = drawing.labels()
    assert (drawing.is_map, drawing.prefix) == (placed, "Northern district cabinet ")
    assert max(x for x, _ in drawing.places.values()) < drawing.width_px <= WIDTH_PX + 1
    assert len(labels["text"]) > 25
    rows = zip(labels["x"], labels["y"], labels["text"], labels["textposition"], strict=True)
    for one, other in combinations([row for row in rows if row[3] == "top center"], 2):
        assert abs(one[1] - other[1]) >= 11 or abs(one[0] - other[0]) >= 3 * len(one[2] + other[2])


def test_degrees_are_drawn_to_scale_with_north_up():
    buses = {
        "bus": [*"sabc"],
        "parent_bus": [None, "s", "s", "b"],
        "x": [10, 10.02, 10, None],
        "y": [60, 60, 60.01, None],
    }
    drawing = Drawing(pl.DataFrame(buses, strict=False), {})
    east, north = (np.subtract(drawing.places[bus], drawing.places["s"]) for bus in "ab")
    # At 60 degrees north, a degree of longitude is half as long as one of latitude.
    assert east[0] == pytest.approx(-north[1], rel=1e-3)
    assert east[0] > 0
    assert drawing.places["c"] == drawing.places["b"]
    assert "without coordinates (1)" in drawing.caption()
