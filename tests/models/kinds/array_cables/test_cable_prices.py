"""Prices, wind and positions, against hand calculations and the paper."""

import math
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats
from support.cable_studies import (
    HALF_THE_YEAR_AT_100_A,
    TYPES,
    evaluated,
    nodes_csv,
    ready_study,
    solved,
)
from support.studies import kpis

from nightplan.models.kinds.array_cables.inputs import project
from nightplan.models.kinds.array_cables.pricing import LIFETIME, cheapest, offers
from nightplan.schemas.history import Series

ROW = nodes_csv([(1000, 0), (2000, 0)])
VALUE = {"economics.energy_value_per_mwh": 1000}
RATED_100_A = {"turbine.rating_mw": math.sqrt(3), "turbine.voltage_kv": 10, **VALUE}
RAMP = "wind_speed_ms,power_kw\n0,0\n20,5000\n"


def mean_square_a2(study):
    wind = study.tables["wind_scenarios"]
    assert wind["probability"].sum() == pytest.approx(1)
    return (wind["probability"] * wind["current_a"] ** 2).sum()


def hourly(kind, pattern):
    times = pl.datetime_range(
        datetime(2023, 1, 1, tzinfo=UTC), datetime(2023, 12, 31, 23, tzinfo=UTC), "1h", eager=True
    )
    return {kind: Series(kind, "", pl.DataFrame({"time_utc": times, "value": np.resize(pattern, 8760)}))}


def test_losses_buy_a_thicker_cable(tmp_path):
    # In a km, one turbine loses 3 x 0.2 ohm x 5,000 A2 x 8,760 h = 26.28 MWh if thin, and 6.57 if thick.
    outcome = solved(ready_study(tmp_path, VALUE, nodes=ROW, types=TYPES, wind=HALF_THE_YEAR_AT_100_A))
    assert outcome.plan.select("from_node", "to_node", "cable_type", "load").rows() == [
        ("T1", "S1", "thick", 2),
        ("T2", "T1", "thin", 1),
    ]
    expected = {
        "investment": 630_000,
        "loss_mwh": 4 * 6.57 + 26.28,
        "loss_value": 52_560,
        "investment_only_investment": 600_000,
        "investment_only_loss_value": 5 * 26_280,
        "extra_investment": 30_000,
        "lifetime_saving": 131_400 - 52_560 - 30_000,
    }
    assert {name: kpis(outcome)[name] for name in expected} == pytest.approx(expected)


def test_without_a_value_for_energy_only_investment_counts(tmp_path):
    outcome = solved(ready_study(tmp_path, nodes=ROW, types=TYPES))
    assert outcome.objective == kpis(outcome)["investment"] == 600_000
    assert "cable_investment_only_layout" not in outcome.tables


def test_a_load_takes_the_cheapest_row_that_carries_it(tmp_path):
    outcome = solved(ready_study(tmp_path, nodes=ROW, prices="max_load,price_eur_m\n1,50\n2,70\n9,60\n"))
    assert outcome.objective == 1000 * (50 + 60)
    assert "investment" not in kpis(outcome)


@pytest.mark.parametrize(("names", "investment_per_m"), [(("", ""), 40), (("a", "b"), 45)])
def test_a_price_list_s_rows_are_real_cables_only_if_it_names_them(tmp_path, names, investment_per_m):
    prices = "max_load,price_eur_m,capex_eur_m,cable_type\n1,50,40,{}\n2,49,45,{}\n".format(*names)
    outcome = solved(ready_study(tmp_path, nodes=nodes_csv([(1000, 0)]), prices=prices))
    assert (outcome.objective, kpis(outcome)["investment"]) == (49_000, 1000 * investment_per_m)


def test_the_paper_s_price_list_for_horns_rev_1(tmp_path):
    """Fischetti and Pisinger (2017). The mean square of 218 A2 and the fixed losses are fitted."""
    types = (
        "cable_type,max_turbines,resistance_ohm_km,price_eur_m,install_eur_m,fixed_loss_eur_m\n"
        "1,10,0.13,180,260,0.654\n2,14,0.04,360,260,0.643\n"
    )
    nodes, wind = nodes_csv([(500 * n, 0) for n in range(1, 15)]), f"probability,current_a\n1,{218**0.5}\n"
    study = ready_study(
        tmp_path, {"economics.energy_value_per_mwh": 690}, nodes=nodes, types=types, wind=wind
    )
    prices = cheapest(offers(study), LIFETIME)
    published = [441.16, 442.71, 445.27, 448.87, 453.5, 459.15, 465.83, 473.54, 482.28, 492.04]
    published += [639.77, 643.41, 647.36, 651.63]
    assert prices["lifetime_cost_per_m"].to_list() == pytest.approx(published, abs=0.01)
    assert prices["cable_type"].to_list() == ["1"] * 10 + ["2"] * 4


@pytest.mark.parametrize("bins", [1, 25])
def test_history_is_lifted_to_the_hub_and_binned_without_losing_losses(tmp_path, bins):
    keys = {
        **RATED_100_A,
        "history.wind_speed.series": "mast",
        "turbine.hub_height_m": 40,
        "turbine.shear_exponent": 0.5,
        "wind.bins": bins,
    }
    history = hourly("wind_speed", [0.0, 2.5, 10.0, 11.0])  # At the hub: calm, 5, 20 and a storm.
    study = ready_study(tmp_path, keys, history, nodes=ROW, types=TYPES, curve=RAMP)
    assert mean_square_a2(study) == pytest.approx((25**2 + 100**2) / 4)
    assert study.tables["wind_scenarios"].height == (2 if bins == 1 else 4)


def test_measured_output_is_scaled_to_the_turbine(tmp_path):
    keys = {**RATED_100_A, "history.wind_output.series": "farm", "history.wind_output.capacity_mw": 80}
    history = hourly("wind_output", [-0.5, 40.0])
    study = ready_study(tmp_path, {**keys, "turbine.power_factor": 0.5}, history, nodes=ROW, types=TYPES)
    assert mean_square_a2(study) == pytest.approx(100**2 / 2)


def test_weibull_wind_agrees_with_its_integral(tmp_path):
    keys = {**RATED_100_A, "wind.weibull_scale_ms": 11, "wind.weibull_shape": 2.3}
    study = ready_study(tmp_path, keys, nodes=ROW, types=TYPES, curve=RAMP)
    exact, _ = integrate.quad(lambda v: (5 * v) ** 2 * stats.weibull_min.pdf(v, 2.3, scale=11), 0, 20)
    assert mean_square_a2(study) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("lon", [7.0, 179.95])
def test_degrees_become_true_metres(lon):
    # On WGS 84 at 60 degrees north, a degree of latitude is 111,412 m and one of longitude 55,800 m.
    east_of = (lon + 0.1 + 180) % 360 - 180
    x, y = project(np.array([59.95, 60.05, 60, 60]), np.array([lon, lon, lon, east_of]))
    assert (y[1] - y[0], x[3] - x[2]) == pytest.approx((11_141.2, 5_580.0), abs=0.1)


def test_a_farm_in_degrees(tmp_path):
    nodes = "node,kind,lat,lon\nS,Substation,60,7\nT,TURBINE,60,7.02\n"
    outcome = solved(ready_study(tmp_path, nodes=nodes, types=TYPES))
    assert kpis(outcome)["length_m"] == pytest.approx(1116, abs=0.01)


def public_study(folder, shared, instance, farm):
    public = shared / "studies/array-cables/public"
    keys = {"farm.name": farm, "cables.set": instance}
    return ready_study(folder, keys, nodes=public / "testbed_nodes.csv", prices=public / "testbed_prices.csv")


@pytest.mark.parametrize(
    ("instance", "farm", "cost"),
    [(7, "kentish_flats", 8_555_171.40), (16, "ormonde", 8_054_844.90), (21, "dantysk", 44_829_177.13)],
)
def test_reference_layouts_cost_what_was_published(tmp_path, shared, instance, farm, cost):
    plan = pl.read_csv(shared / "studies/array-cables/reference_layouts.csv").filter(instance=instance)
    outcome = evaluated(tmp_path, public_study(tmp_path, shared, instance, farm), plan)
    assert outcome.objective == pytest.approx(cost, abs=0.01)


@pytest.mark.slow
def test_the_paper_s_saving_for_kentish_flats_cb05(tmp_path, shared):
    public = shared / "studies/array-cables/public"
    prices = pl.read_csv(public / "testbed_prices.csv").filter(instance=15)
    prices = prices.with_columns(capex_eur_m=pl.when(pl.col("max_load") <= 7).then(440).otherwise(620))
    keys = {"farm.name": "kentish_flats"}
    outcome = solved(
        ready_study(tmp_path, keys, nodes=public / "testbed_nodes.csv", prices=prices.write_csv())
    )
    figures = kpis(outcome)
    assert outcome.objective == pytest.approx(10_348_430.63, abs=1)
    assert figures["investment_only_investment"] == pytest.approx(10_173_931.59, abs=1)
    assert (figures["extra_investment"], figures["lifetime_saving"]) == pytest.approx((4900, 800), abs=50)
