"""Fleet charging against verified figures, enumeration and hand calculations."""

import itertools
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.studies import EXAMPLES, kpis, make_study, page_of, price, read_study, solve_checked

from nightplan.models.common.highs import solve_model
from nightplan.models.kinds.fleet_charging import search
from nightplan.models.kinds.fleet_charging.kind import KIND
from nightplan.models.kinds.fleet_charging.problem import fleet_of
from nightplan.models.kinds.fleet_charging.tolls import Tolls
from nightplan.schemas.errors import InputError

STUDY = EXAMPLES / "fleet-charging" / "study.toml"
SMALL = (f"tables.stops={Path(__file__).parent / 'data/small_stops.csv'}", "vehicles.range_km=100")


def at(minute):
    return datetime(2024, 3, 4, tzinfo=UTC) + timedelta(minutes=int(minute))


def study_of(stops, sites=(("A", 10, 1, None, None),), vehicles=None, timezone=None, **charging):
    rows = [
        (name, site, *(at(each) if site else None for each in times), km) for name, site, *times, km in stops
    ]
    return make_study(
        "fleet-charging",
        {"stops": rows, "sites": list(sites)},
        vehicles={"range_km": 100, **(vehicles or {})},
        charging={"km_per_minute": 2, **charging},
        timezone=timezone,
        solver={"gap": 0},
    )


def pair(km=80):
    """Two vehicles that stand at A from 08:00 to 08:30, and arrive with 20 km."""
    return [row for name in "UV" for row in ((name, "A", 480, 510, 30), (name, None, 0, 0, km))]


def layout(*points):
    return list(zip("ABCDEF", points, strict=False))


def test_the_example_is_proven_and_warns_of_its_replay(example):
    study, outcome = example
    assert (outcome.status, outcome.objective, outcome.bound) == ("optimal", 200_000, 200_000)
    assert kpis(outcome)["busiest_moment_cost"] == 960_000
    assert fleet_of(study).busiest_moment.tolist() == [10, 5, 5, 3, 2, 3]
    assert "first_come" in outcome.warnings[0] and "strands" in outcome.summary
    assert [section.title for section in page_of(study, outcome).sections] == [
        "Layout",
        "Charging",
        "Vehicles",
    ]


@pytest.mark.parametrize(
    ("rule", "points", "cost", "stranded"),
    [("slots", (1, 1, 0, 0, 1, 1), 200_000, 10), ("stay", (2, 1, 0, 0, 1, 1), 230_000, 2)],
)
def test_the_verified_optima_and_their_replays(rule, points, cost, stranded):
    study = read_study(STUDY, f"charging.plug_rule={rule}")
    outcome, given = solve_checked(study), price(study, layout(*points))
    assert (outcome.status, outcome.objective, given.objective) == ("optimal", cost, cost)
    assert kpis(given)["stranded_first_come"] == stranded and KIND.verify(study, given) == []


def test_sizing_for_first_come_strands_nobody():
    study = read_study(STUDY, "charging.size_for=first_come")
    outcome = solve_checked(study)
    assert (outcome.status, outcome.objective, outcome.warnings) == ("optimal", 260_000, ())
    assert price(study, layout(2, 2, 0, 0, 1, 1)).objective == 260_000
    refused = price(study, layout(1, 1, 0, 0, 1, 1))
    assert refused.status == "infeasible" and "10 vehicles" in refused.summary


def test_three_sites_are_too_few():
    assert solve_checked(read_study(STUDY, "charging.max_sites=3")).status == "infeasible"


@pytest.mark.parametrize(
    ("rule", "cost", "points"), [("slots", 150_000, [1, 1, 1]), ("stay", 210_000, [3, 1, 1])]
)
def test_the_small_case(rule, cost, points):
    study = read_study(STUDY, *SMALL, "charging.km_per_minute=2", f"charging.plug_rule={rule}")
    outcome = solve_checked(study)
    assert (outcome.status, outcome.objective, outcome.plan["points"].to_list()) == ("optimal", cost, points)
    assert outcome.tables["fleet_vehicles"].filter(servable=False)["vehicle"].to_list() == ["V06"]
    assert solve_model(KIND.build_model(study)).objective == pytest.approx(cost)


def random_stops(seed):
    random, stops = np.random.default_rng(seed), []
    for name in "UVWX":
        minute = random.integers(0, 20)
        for _ in range(3):
            arrive, minute = minute + 5, minute + random.integers(15, 40)
            stops.append((name, "ABC"[random.integers(3)], arrive, minute, int(random.integers(10, 35))))
        stops.append((name, None, 0, 0, 30))
    return stops


def lasting_choices(stops):
    """Each set of whole stops with which a vehicle lasts."""
    for taken in itertools.product((0, 1), repeat=3):
        level, lowest = 50, 50
        for (_, _, arrive, depart, km), plugged in zip(stops, (*taken, 0), strict=True):
            lowest, level = min(lowest, level - km), min(level - km + plugged * 2 * (depart - arrive), 100)
        if lowest >= 0:
            yield list(itertools.compress(stops, taken))


@pytest.mark.parametrize("seed", range(6))
def test_whole_stops_and_first_come_match_enumeration(seed):
    stops, sites = (
        random_stops(seed),
        [("A", 5, 3, None, None), ("B", 9, 1, None, None), ("C", 0, 4, None, None)],
    )
    choices = [list(lasting_choices(stops[first : first + 4])) for first in range(0, 16, 4)]

    def cost(choice):
        held = [stop for each in choice for stop in each]
        crowds = [(one[1], sum(o[1] == one[1] and o[2] <= one[2] < o[3] for o in held)) for one in held]
        points = dict(sorted(crowds))
        return sum(fixed + each * points[name] for name, fixed, each, *_ in sites if name in points)

    outcome = solve_checked(study_of(stops, sites, plug_rule="stay"))
    assert outcome.status == "optimal"
    assert outcome.objective == min(map(cost, itertools.product(*filter(None, choices))))

    study = study_of(stops, sites, size_for="first_come", first_come_unplugs="at_departure")
    outcome = solve_checked(study)
    cheaper = [
        points
        for points in itertools.product(range(4), repeat=3)
        if sum((site[1] + site[2] * n) * (n > 0) for site, n in zip(sites, points, strict=True))
        < outcome.objective
    ]
    assert outcome.status == "optimal"
    assert all(price(study, layout(*points)).status == "infeasible" for points in cheaper[-8:])


def test_limits_existing_points_and_an_end_level():
    assert solve_checked(study_of(pair(50))).objective == 11
    assert solve_checked(study_of(pair(50), vehicles={"end_share": 0.2})).objective == 12
    assert solve_checked(study_of(pair(10))).plan.is_empty()
    assert solve_checked(study_of(pair(200))).status == "infeasible"
    for size_for in ("schedule", "first_come"):
        assert (
            solve_checked(study_of(pair(), [("A", 10, 1, 1, None)], size_for=size_for)).status == "infeasible"
        )
    kept = solve_checked(study_of(pair(), [("A", 10, 1, None, 1)]))
    assert (kept.objective, kpis(kept)["new_points"], kpis(kept)["points_now_stranded_first_come"]) == (
        1,
        1,
        1,
    )
    assert solve_checked(study_of(pair(), [("A", 10, 1, None, 1)], points_now="compare")).objective == 12
    assert price(study_of(pair()), [("A", 1)]).status == "infeasible"


def test_slots_follow_the_local_clock():
    stops = [("U", "A", 480, 510, 30), ("U", None, 0, 0, 40), ("V", "A", 510, 540, 30), ("V", None, 0, 0, 40)]
    assert solve_checked(study_of(stops, slot_minutes=60)).objective == 12
    assert solve_checked(study_of(stops, slot_minutes=60, timezone="Asia/Kolkata")).objective == 11


@pytest.mark.parametrize("size_for", ["schedule", "first_come"])
def test_times_may_have_fractions_of_a_second(size_for):
    study = study_of(random_stops(0), [(name, 10, 1) for name in "ABC"], size_for=size_for)
    later = pl.duration(microseconds=pl.int_range(pl.len()) * 7919**2 % 10**6)
    study.tables["stops"] = study.tables["stops"].with_columns(pl.col("arrive", "depart") + later)
    assert solve_checked(study).status == "optimal"


def test_pricing_finds_how_many_points_a_depot_needs():
    """Thirty vans each need one of the night's ten hours, so the depot needs three points."""
    stops = [row for van in range(30) for row in ((f"V{van}", "A", 0, 600, 50), (f"V{van}", None, 0, 0, 60))]
    tolls = Tolls(fleet_of(study_of(stops, [("A", 10, 1), ("B", 0, 0)], km_per_minute=1, slot_minutes=60)))
    weights, _ = tolls.price(np.array([1, 0]))
    assert 2 < 1 / weights[0] <= 3.0001 and weights[1] == 0


def test_an_unproven_first_come_layout_says_what_its_gap_means(monkeypatch):
    monkeypatch.setattr(search, "MOST_LAYOUTS", 0)
    outcome = solve_checked(read_study(STUDY, "charging.size_for=first_come"))
    assert outcome.status == "feasible" and "ignores queues" in outcome.notes[-1]


def test_the_hourly_load_by_hand():
    # 80 km at 2 km a minute take from 08:40 to 09:20, at 24 kW.
    stops = [("U", "A", 520, 700, 30), ("U", None, 0, 0, 90)]
    load = solve_checked(study_of(stops, size_for="first_come")).tables["fleet_load"]
    assert load.height == 24
    assert load.filter(pl.col("load_kw") > 0).rows() == [("A", at(480), 8, 8), ("A", at(540), 8, 8)]


def test_an_earlier_layout_is_kept_only_while_it_serves(example):
    study, outcome = example
    assert "is kept" in solve_checked(study, outcome.plan).notes[-1]
    assert solve_checked(study, outcome.plan.head(2)).objective == 200_000


def test_faults_name_their_rows():
    stops = [("U", "A", 60, 30, 1), ("V", "a", 0, 60, 1), ("V", "A", 30, 90, 1)]
    stops += [("W", "A", 100, 110, 1), ("W", None, 0, 0, 1), ("W", "A", 0, 10, 1)]
    found = "\n".join(map(str, KIND.input_faults(study_of(stops, [("A", 1, 1, 1, 2)], max_sites=0))))
    for words in (
        "row 2: the vehicle departs",
        "nearest is 'A'",
        "row 4: vehicle 'V' arrives",
        "row 6: the row has no",
    ):
        assert words in found
    assert "above max_points" in found and "already takes 1 site" in found
    with pytest.raises(InputError, match=r"(?s)'Z' is not among.*max_points of 2"):
        price(study_of(pair(), [("A", 1, 1, 2, None)]), [("A", 3), ("Z", 1)])


@pytest.mark.parametrize(
    ("view", "spoil", "objection"),
    [
        ("fleet_sessions", lambda rows: rows.filter(pl.col("vehicle") != "V01"), "runs flat"),
        ("fleet_sessions", lambda rows: rows.with_columns(site=pl.lit("A")), "outside its stops"),
        ("fleet_sessions", lambda rows: pl.concat([rows, rows]), "plugged in at once"),
        ("fleet_sessions", lambda rows: rows.with_columns(pl.col("charged_km") + 1), "in a session"),
        ("fleet_load", lambda rows: rows.with_columns(pl.col("load_kw") * 0.99), "hourly load"),
        ("fleet_vehicles", lambda rows: rows[1:], "servable"),
    ],
)
def test_the_check_finds_a_spoilt_table(example, view, spoil, objection):
    study, outcome = example
    spoilt = replace(outcome, tables=outcome.tables | {view: spoil(outcome.tables[view])})
    assert objection in "\n".join(KIND.verify(study, spoilt))


def test_the_check_finds_spoilt_figures(example):
    study, outcome = example
    assert KIND.verify(study, replace(outcome, objective=170_000))
    hidden = tuple(
        replace(kpi, value=0) if kpi.name == "stranded_first_come" else kpi for kpi in outcome.kpis
    )
    assert KIND.verify(study, replace(outcome, kpis=hidden))
