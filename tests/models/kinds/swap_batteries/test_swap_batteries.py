"""Swap batteries against the paper's figures, enumeration and simulation."""

import itertools
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.studies import EXAMPLES, kpis, make_study, page_of, price, read_study, solve_checked

from nightplan.models.kinds.swap_batteries.allocation import Envelope, Recursion, choices_of
from nightplan.models.kinds.swap_batteries.charge_times import Logged, Normal
from nightplan.models.kinds.swap_batteries.fill_rates import fill_curve
from nightplan.models.kinds.swap_batteries.kind import KIND
from nightplan.models.kinds.swap_batteries.problem import Station, network_of
from nightplan.models.kinds.swap_batteries.simulation import simulated_fill_rate
from nightplan.schemas.errors import InputError

STUDY = EXAMPLES / "swap-batteries" / "study.toml"
PAPER = pl.read_csv(Path(__file__).parent / "data/paper_fill_rates.csv")
PROFILE = pl.read_csv(STUDY.with_name("day_profile.csv")).cast({"arrivals_per_hour": pl.Float64})
DAY = PROFILE["arrivals_per_hour"].to_numpy()
THREE = [("a", 6), ("b", 15), ("c", 30)]


def study_of(goal, service=None, charging=None, timezone=None, **tables):
    return make_study(
        "swap-batteries",
        tables,
        goal=goal,
        service={"wait_minutes": 10, "swap_minutes": 2, **(service or {})},
        charging={"mean_minutes": 40, "deviation_minutes": 10} if charging is None else charging,
        timezone=timezone,
    )


def percent(figure, digits=3):
    return pytest.approx(figure / 100, abs=0.51 * 10 ** -(digits + 2))


def test_the_example_and_its_baselines(example):
    study, outcome = example
    assert (outcome.status, round(outcome.objective, 4)) == ("optimal", 11.5041)
    assert kpis(outcome)["proportional_fill_rate"] == percent(86.152)
    assert kpis(outcome)["equal_fill_rate"] == percent(41.310)
    assert "gives up on 51 stations" in outcome.notes[0] and "steady" in outcome.notes[1]
    assert page_of(study, outcome).sections[0].items[0].title == "Fill rate by the number of spares"


@pytest.mark.parametrize(("row", "empty"), list(zip(PAPER.to_dicts(), (111, 94, 51, 0), strict=True)))
def test_the_papers_table(row, empty):
    def choices(wait):
        return choices_of(network_of(read_study(STUDY, f"service.wait_minutes={wait}")))

    envelope = Envelope(choices(row["planned_wait_min"]))
    spares = envelope.spares(9000)
    for wait in (2, 5, 10, 15):
        assert choices(wait).fill_rate(spares) == percent(row[f"pct_within_{wait}"], 1)
    assert envelope.bounds[9000] == percent(row["our_bound_pct"], 4)
    figures = kpis(solve_checked(read_study(STUDY, f"service.wait_minutes={row['planned_wait_min']}")))
    assert figures["fill_rate"] == percent(row["our_optimum_pct"], 4)
    assert figures["envelope_fill_rate"] == percent(row["our_greedy_pct"], 4)
    assert figures["empty_stations"] == empty


@pytest.mark.parametrize(
    ("overrides", "name", "expected"),
    [
        (["goal.spares=7000"], "fill_rate", percent(70.052)),
        (["goal.spares=11000"], "fill_rate", percent(99.277)),
        (["service.min_station_fill_rate=0.5"], "fill_rate", percent(86.207)),
        *(
            ([f"goal={{target_fill_rate={target}}}"], "spares", spares)
            for target, spares in ((0.9, 9175), (0.95, 9807), (0.99, 10820))
        ),
        *(
            ([f"goal={{battery_cost={cost}, late_penalty=1, battery_life_hours=17520}}"], "spares", spares)
            for cost, spares in ((3261, 11001), (21378, 8998), (25321, 0))
        ),
    ],
)
def test_the_three_questions(overrides, name, expected):
    outcome = solve_checked(read_study(STUDY, *overrides))
    assert (outcome.status, kpis(outcome)[name]) == ("optimal", expected)


def test_ten_minutes_of_swap_time_cost_the_verified_spares():
    quick, slow = (
        Recursion(choices_of(network_of(read_study(STUDY, swap))), 14_000, lambda: True).best
        for swap in ("service.swap_minutes=0", "service.swap_minutes=10")
    )
    targets = [0.9, 0.95, 0.99]
    assert (slow.searchsorted(targets) - quick.searchsorted(targets)).tolist() == [2515, 2658, 2797]


def test_the_papers_method_leaves_fifty_stations_empty(example):
    spares = Envelope(choices_of(network_of(example[0]))).spares(9000)
    assert spares[:51].tolist() == [0] * 50 + [2] and spares[51:].all()


def test_a_floor_needs_enough_spares():
    outcome = solve_checked(read_study(STUDY, "service.min_station_fill_rate=0.5", "goal.spares=7699"))
    assert outcome.status == "infeasible" and "7,700" in outcome.summary


def test_three_stations_beat_the_papers_method():
    outcome = solve_checked(study_of({"spares": 30}, stations=THREE))
    assert outcome.plan["spares"].to_list() == [0, 10, 20]
    assert (kpis(outcome)["fill_rate"], kpis(outcome)["envelope_fill_rate"]) == (
        percent(68.860),
        percent(66.901),
    )


@pytest.mark.parametrize("seed", range(5))
def test_caps_floors_and_own_charge_times_match_enumeration(seed):
    random = np.random.default_rng(seed)
    rows = [
        (name, random.uniform(1, 9), None, int(random.integers(5, 9)), random.uniform(5, 40))
        for name in "abcde"
    ]
    study = study_of({"spares": 16}, {"min_station_fill_rate": 0.05 * (seed % 2)}, stations=rows)
    curves = choices_of(network_of(study)).curves
    allowed = [
        [
            (count, row[1] * rate)
            for count, rate in enumerate(curve[: row[3] + 1])
            if rate >= 0.05 * (seed % 2)
        ]
        for row, curve in zip(rows, curves, strict=True)
    ]
    best = max(
        sum(gain for _, gain in each) for each in itertools.product(*allowed) if sum(n for n, _ in each) <= 16
    )
    assert kpis(solve_checked(study))["fill_rate"] == pytest.approx(best / sum(row[1] for row in rows))


@pytest.mark.parametrize(
    ("rates", "charge", "spares", "window", "verified"),
    [
        (np.full(24, 30.0), Normal(40, 10), 18, 8, 0.6594),
        (np.full(24, 30.0), Normal(40, 10), 4, 38, 0.9209),
        (DAY, Normal(40, 10), 19, 8, 0.4645),
        (DAY, Normal(40, 10), 36, 8, 0.9456),
        (DAY, Normal(30, 0), 20, 8, None),
        (DAY, Normal(10, 20), 3, 15, None),
        (DAY, Logged(np.array([5.0, 20, 20, 90, 2000])), 170, 30, None),
    ],
)
def test_the_formula_matches_a_simulation(rates, charge, spares, window, verified):
    station = Station("s", rates, charge)
    formula = fill_curve(station, window)[spares]
    simulated, error = simulated_fill_rate(station, spares, window, 2_000_000)
    assert simulated == pytest.approx(formula, abs=0.003 if verified else 4 * error)
    assert verified in (None, round(formula, 4))


def test_rush_hours_need_more_spares_than_the_mean_rate_says():
    goal = {"target_fill_rate": 0.95}
    assert solve_checked(study_of(goal, stations=[("s", DAY.mean())])).objective == 20
    study = study_of(goal, day_profile=PROFILE.rows())
    assert solve_checked(study).objective == 37
    assert (
        solve_checked(
            study_of(goal, stations=[("s", DAY.mean())], day_profile=[(h, 2 * r) for h, r in PROFILE.rows()])
        ).objective
        == 37
    )
    outcome = solve_checked(study_of({"spares": 19}, day_profile=PROFILE.rows()))
    assert (kpis(outcome)["fill_rate"], kpis(outcome)["fill_rate_if_steady"]) == (
        percent(46.45, 2),
        percent(94.3, 1),
    )
    assert page_of(study, outcome).sections[0].items[-1].title == "Fill rate by the time of day"


def log_of(days, counts=DAY, charge=None, station="s", spread=1.0):
    random, midnight = np.random.default_rng(0), datetime(2024, 3, 4, tzinfo=UTC)
    return [
        (station, midnight + timedelta(days=day, hours=hour + spread * random.random()), charge)
        for day in days
        for hour in np.repeat(range(24), counts.astype(int)).tolist()
    ]


def test_a_log_gives_the_time_of_day_and_leaves_out_closed_days():
    study = study_of(
        {"spares": 19}, swaps=log_of([0, 1, 4]), timezone="Asia/Tokyo", stations=[("s",), ("new", 1)]
    )
    new, logged = network_of(study).stations
    assert new.rates.mean() == pytest.approx(1) and new.rates.argmax() == logged.rates.argmax()
    study = study_of({"spares": 19}, swaps=log_of([0, 1, 4]))
    assert network_of(study).stations[0].rates.tolist() == DAY.tolist()
    outcome = solve_checked(study)
    assert kpis(outcome)["fill_rate"] == percent(46.45, 2)
    assert kpis(outcome)["replayed_fill_rate"] == pytest.approx(0.4645, abs=0.05)
    assert "closures" in " ".join(outcome.notes)


def test_a_gap_in_the_log_does_not_thin_a_quiet_stations_rate():
    days = [0, 1, 30, 31]
    log = log_of(days) + log_of(days, 3 * np.eye(24)[8], station="quiet")
    network = network_of(study_of({"spares": 19}, swaps=log))
    assert network.stations[0].rates[8] == 3 and "only 4 days" in " ".join(network.notes)


@pytest.mark.parametrize(
    ("log", "problem"),
    [
        (log_of([0, 1], np.eye(24)[0], spread=0), "same time of day"),
        (log_of([-3653, 0], np.ones(24)), "between 2014-03-04 and 2024-03-04"),
    ],
)
def test_a_log_without_times_or_with_a_stray_date_is_refused(log, problem):
    (fault,) = KIND.input_faults(study_of({"spares": 1}, swaps=log))
    assert problem in fault.problem


def test_a_wait_far_above_the_charge_time_needs_no_spares():
    study = study_of({"target_fill_rate": 0.99}, {"wait_minutes": 3000}, day_profile=PROFILE.rows())
    assert solve_checked(study).objective == 0


def test_logged_charge_times_and_a_warning_of_bunches():
    goal = {"target_fill_rate": 0.9}
    logged = solve_checked(study_of(goal, charging={}, swaps=log_of([0, 1], charge=25, spread=0.1)))
    stated = solve_checked(study_of(goal, charging={"mean_minutes": 25}, day_profile=PROFILE.rows()))
    assert logged.objective == stated.objective and "bunches" in logged.warnings[0]


def test_given_spares_are_priced_or_refused():
    study = study_of({"spares": 30}, stations=[*THREE[:2], ("c", 30, 22, 25)])
    assert kpis(price(study, [("b", 8), ("c", 22)]))["fill_rate"] == percent(66.901)
    with pytest.raises(InputError, match=r"(?s)'x' is not among.*max_spares of 25.*goal.spares is 30"):
        price(study, [("x", 8), ("c", 26)])
    target = study_of({"target_fill_rate": 0.9}, stations=THREE)
    assert price(target, [("c", 22)]).status == "infeasible"


def test_without_time_the_envelope_answers_with_its_bound():
    outcome = solve_checked(read_study(STUDY, "solver.time_limit_s=1e-9", "solver.gap=0"))
    assert (outcome.status, round(outcome.objective, 4), round(outcome.bound, 4)) == (
        "feasible",
        11.5214,
        11.5041,
    )


def test_all_faults_are_listed():
    study = study_of({"spares": 1, "target_fill_rate": 0.5}, {"swap_minutes": 11}, {}, stations=[("a", None)])
    places = [fault.place for fault in KIND.input_faults(study)]
    assert places == [
        "service.swap_minutes",
        "goal",
        "stations.csv, row 2",
        "charging.mean_minutes",
    ]
    (fault,) = KIND.input_faults(study_of({"spares": 1}, day_profile=PROFILE.rows()[1:]))
    assert "hour 0" in fault.problem


def test_the_check_finds_spoilt_figures(example):
    study, outcome = example
    assert KIND.verify(study, replace(outcome, objective=11.5))
    assert KIND.verify(study, replace(outcome, plan=outcome.plan[1:]))
    shifted = outcome.plan.with_columns(pl.col("spares").reverse())
    assert "in a simulation" in " ".join(KIND.verify(study, replace(outcome, plan=shifted)))
