import polars as pl
import pytest

from nightplan.reports.listings import MAX_ROWS, cells
from nightplan.reports.words import heading
from nightplan.schemas.page import in_words


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (30_495_464.4, "EUR", "30,495,464 EUR"),
        (3802.3, "CNY", "3,802.3 CNY"),
        (1000.0, "", "1,000"),
        (0.0012345, "pu", "0.001234 pu"),
        (0.000987, "share", "0.0987 %"),
        (-1e-13, "MWh", "0 MWh"),
    ],
)
def test_a_figure(value, unit, text):
    assert in_words(value, unit) == text


@pytest.mark.parametrize(
    ("name", "text"),
    [("pv_kw", "PV (kW)"), ("co2_t", "CO2 (t)"), ("cost_per_m", "Cost per m"), ("Bus a_b", "Bus a_b")],
)
def test_a_heading(name, text):
    assert heading(name) == text


def test_a_column_lines_up_and_a_small_value_does_not_vanish():
    frame = pl.DataFrame(
        {"year": [2024, None], "a": [12345.678, 0.25], "b": [2.0, -1e-12], "c": [True, False]}
    )
    assert cells(frame).rows == [("2024", "12,345.68", "2", "yes"), ("", "0.25", "0", "no")]


def test_rows_that_are_left_out_are_counted():
    assert cells(pl.DataFrame({"a": range(MAX_ROWS + 7)})).rows_left_out == 7
