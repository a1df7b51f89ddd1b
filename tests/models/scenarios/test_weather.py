import numpy as np
import pytest

from nightplan.models.scenarios import weather
from nightplan.models.scenarios.weather import PowerCurve


def test_wind_is_lifted_by_the_power_law():
    assert weather.lift_to_hub(np.array([5.0]), 10, 160, 0.25) == pytest.approx([10])
    assert weather.lift_to_hub(np.array([5.0]), 10, None) == pytest.approx([5])


def test_the_generic_turbine_cuts_in_and_out():
    assert weather.wind_output(np.array([0, 3, 13, 25, 25.1])).tolist() == [0, 0, 1, 1, 0]


def test_a_users_curve_counts_by_its_shape_in_any_row_order():
    curve = PowerCurve.frame([(20, 2000), (4, 100), (12, 2000)])
    assert weather.wind_output(np.array([3.9, 8, 15, 21]), curve) == pytest.approx([0, 0.525, 1, 0])


@pytest.mark.parametrize("rows", [[(10, 500)], [(3, 0), (25, 0)]])
def test_a_curve_without_power_or_range_is_a_fault(rows):
    assert [fault.place for fault in weather.power_curve_faults(PowerCurve.frame(rows), "c.csv")] == ["c.csv"]


@pytest.mark.parametrize(("air_c", "assumed_c"), [(np.array([35.0]), 35), (None, 20)])
def test_pv_output_matches_a_hand_calculation(air_c, assumed_c):
    cell_c = assumed_c + 800 / (25 + 6.84)  # Faiman's model, in a wind of 1 m/s
    expected = 0.8 * (1 - 0.004 * (cell_c - 25)) * 0.9
    assert weather.pv_output(np.array([800.0]), air_c, -0.004, 0.1) == pytest.approx([expected])


def test_readings_below_zero_give_no_output():
    assert weather.pv_output(np.array([-3.0]), None, -0.004, 0.1).tolist() == [0]
    assert weather.measured_output(np.array([-0.01, 1, 2.02]), 2).tolist() == [0, 0.5, 1]
