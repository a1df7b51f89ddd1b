import pytest
from support.warehouses import published, reading

from nightplan.schemas.errors import InputError
from nightplan.warehouse.history import Load, read_series, store_reading

CURRENT = "SELECT hour(time_utc), value FROM history ORDER BY 1"


def test_loading_again_changes_nothing(workspace):
    assert store_reading(workspace, "load", reading({0: 1, 1: 2})) == Load(1, new_hours=2)
    assert store_reading(workspace, "load", reading({0: 1, 1: 2})) == Load(1, known=True)
    assert published(workspace, "SELECT count(*) FROM history_versions") == [(2,)]
    assert published(workspace, "SELECT load_id, check_name, hours FROM findings") == [(1, "spike", 1)]


def test_a_correction_supersedes_the_old_value_which_is_kept(workspace):
    store_reading(workspace, "load", reading({0: 1, 1: 2}))
    correction = reading({1: 5, 2: 3})
    foreseen = read_series(workspace, "load").with_reading(correction)
    assert store_reading(workspace, "load", correction) == Load(2, new_hours=1, corrected_hours=1)
    assert published(workspace, CURRENT) == [(0, 1), (1, 5), (2, 3)]
    assert foreseen.hours.equals(read_series(workspace, "load").series.hours)
    old = "SELECT value, load_id, superseded_by FROM history_versions WHERE superseded_by IS NOT NULL"
    assert published(workspace, old) == [(2, 1, 2)]


def test_an_old_file_does_not_undo_a_correction_unless_it_replaces_the_series(workspace):
    first = reading({0: 1, 1: 2})
    store_reading(workspace, "load", first)
    store_reading(workspace, "load", reading({1: 5, 2: 3}))
    assert store_reading(workspace, "load", first).known
    assert published(workspace, CURRENT) == [(0, 1), (1, 5), (2, 3)]
    assert store_reading(workspace, "load", first, whole=True) == Load(
        3, corrected_hours=1, withdrawn_hours=1
    )
    assert published(workspace, CURRENT) == [(0, 1), (1, 2)]


def test_a_series_keeps_one_unit(workspace):
    store_reading(workspace, "spot", reading({0: 50}, "price", "EUR/MWh"))
    with pytest.raises(InputError, match="holds price in EUR/MWh, and this is price in USD/MWh"):
        store_reading(workspace, "spot", reading({1: 50}, "price", "USD/MWh"))
    store_reading(workspace, "spot", reading({0: 50}, "price", "USD/MWh"), whole=True)
    assert published(workspace, "SELECT unit, value FROM history") == [("USD/MWh", 50)]
