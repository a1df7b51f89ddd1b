import random

import pytest

from nightplan.models.feeder.results.figures.layout import place_buses


def test_the_longest_path_runs_straight_and_laterals_share_a_row():
    parent_of = {"s": None, "x": "s", "a": "s", "b": "a", "y": "b", "c": "b", "d": "c"}
    assert place_buses(parent_of) == {
        **{bus: (column, 0) for column, bus in enumerate("sabcd")},
        "x": (1, 1),
        "y": (3, 1),
    }


@pytest.mark.parametrize("seed", range(20))
def test_no_buses_share_a_place_and_no_branches_cross(seed):
    rng = random.Random(seed)
    parent_of = {"0": None} | {
        str(bus): str(rng.randint(max(0, bus - 2 - seed), bus - 1)) for bus in range(1, 150)
    }
    places = place_buses(parent_of)
    assert len(set(places.values())) == 150

    # A branch passes between two columns, from its parent's row down to its own.
    passing = {}
    for bus, parent in list(parent_of.items())[1:]:
        (column, row), (parent_column, parent_row) = places[bus], places[parent]
        assert column == parent_column + 1
        assert row >= parent_row
        for crossed in range(parent_row, row + 1):
            assert passing.setdefault((column, crossed), parent) == parent


def test_a_very_long_feeder_is_one_row():
    places = place_buses({"0": None} | {str(bus): str(bus - 1) for bus in range(1, 5000)})
    assert places["4999"] == (4999, 0)
