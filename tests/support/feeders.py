"""Small feeder studies, built in memory or read from their files."""

from dataclasses import replace

import numpy as np
import polars as pl

from nightplan.api.planning import with_scenarios
from nightplan.models.feeder.inputs.settings import FeederSettings
from nightplan.models.feeder.kind import KIND
from nightplan.models.feeder.tables import Plan
from nightplan.schemas.errors import refuse
from nightplan.schemas.network import Branches, Buses
from nightplan.schemas.outcome import SolveContext
from nightplan.schemas.study import Study

from .studies import read_study

# At 10 kV, 100 ohms are 1 pu on 1 MVA.
BASE = {
    "name": "test",
    "kind": "feeder",
    "network": {"buses": "buses.csv", "branches": "branches.csv", "base_kv": 10, "rating_mva": 10},
    "substation": {"bus": "s", "capacity_mva": 20},
    "horizon": {"years": 1},
    "economics": {"discount_rate": 0, "interest_rate": 0, "unserved_cost_per_mwh": 1000},
    "scenarios": {"table": "scenarios.csv"},
    "solver": {"gap": 1e-7, "time_limit_s": 300},
    "valuation": {"grid_only": False},
}


def merged(base, changes):
    both = {
        key: merged(base[key], value) for key, value in changes.items() if isinstance(base.get(key), dict)
    }
    return base | changes | both


def unchecked(buses=(("s", 0, 0), ("a", 1000, 0)), branches=(("s", "a", 0, 0),), scenarios=({},), **settings):
    """By default, 1 MW behind a perfect line, all year at a price of 100."""
    flat = {"hours": 8760 / len(scenarios), "demand": 1.0, "wind": 0.0, "pv": 0.0, "price": 100.0, "block": 1}
    tables = {
        "buses": Buses.frame([(*row, None)[:4] for row in buses]),
        "branches": Branches.frame([(*row, None, None, None)[:7] for row in branches]),
        "scenario_table": pl.DataFrame([flat | row for row in scenarios], infer_schema_length=None),
    }
    tables = {name: table.with_row_index("source_row", 2) for name, table in tables.items()}
    return Study(FeederSettings.model_validate(merged(BASE, settings)), tables)


def feeder(*arguments, **settings):
    return prepared(unchecked(*arguments, **settings))


def from_file(path, *overrides):
    return with_scenarios(read_study(path, *overrides))


def prepared(study):
    refuse(KIND.input_faults(study))
    return with_scenarios(study)


def changed(study, **settings):
    values = merged(study.settings.model_dump(exclude_none=True), settings)
    return prepared(replace(study, settings=FeederSettings.model_validate(values)))


def solve(study, **context):
    outcome = KIND.solve(study, SolveContext(**context))
    assert KIND.verify(study, outcome) == []
    return outcome


def evaluate(study, rows):
    outcome = KIND.evaluate(
        study,
        rows if isinstance(rows, pl.DataFrame) else Plan.frame(rows),
        SolveContext(),
    )
    assert KIND.verify(study, outcome) == []
    return outcome


def builds(outcome):
    return outcome.plan.select("year", "bus", "asset", "units").rows()


def solve_both_ways(study):
    """The decomposition's outcome, once the extensive form has confirmed it."""
    outcome, reference = (
        solve(study),
        solve(changed(study, solver={"method": "extensive"}, valuation={"futures": False})),
    )
    assert outcome.status == reference.status
    if outcome.objective is not None:
        assert outcome.status == "optimal"
        assert abs(outcome.objective - reference.objective) <= 2e-7 * abs(reference.objective)
    return outcome


def asset(type_, **keys):
    sizes = {
        "wind": {"unit_kw": 500},
        "pv": {"unit_kw": 500},
        "capacitor": {"unit_kvar": 100},
        "transformer": {"unit_kva": 500},
        "regulator": {},
        "flexibility": {"capex": 0},
        "battery": {"unit_kw": 500, "unit_kwh": 1000},
        "reinforcement": {"impedance_share": 0.5, "rating_mva": 2},
    }
    sited = {} if type_ == "transformer" else {"buses": ["a"]}
    return {
        "type": type_,
        "max_units": 1,
        "capex": 1000,
        "lifetime_years": 1,
        **sizes[type_],
        **sited,
        **keys,
    }


def random_feeder(seed, *, bus_count=6, scenario_count=5, years=3, **settings):
    """A feeder on which voltage, ratings, the substation and the budgets all come to matter."""
    random = np.random.default_rng(seed)
    names = ["s", *(f"bus {number}" for number in range(1, bus_count))]
    loads = random.uniform(1500, 3000, bus_count) / bus_count
    buses = [
        ("s", 0, 0),
        *((name, kw, kw * random.uniform(0.3, 0.7)) for name, kw in zip(names[1:], loads[1:], strict=True)),
    ]
    branches = [
        (names[random.integers(max(0, number - 2), number)], name, *random.uniform(2, 7, 2) / bus_count, 2.4)
        for number, name in enumerate(names[1:], 1)
    ]
    shares = random.dirichlet(np.ones(scenario_count)) * 8760
    if "battery" in settings.get("assets", {}):
        shares = np.repeat(shares.reshape(-1, 24).mean(axis=1), 24)
    scenarios = [
        dict(
            zip(
                ("demand", "wind", "pv", "price"),
                random.uniform([0.3, 0, 0, -40], [1, 1, 1, 160]),
                strict=True,
            ),
            hours=hours,
        )
        for hours in shares
    ]

    def candidate(type_, capex, **keys):
        sites = (
            {} if type_ == "transformer" else {"buses": random.choice(names[1:], 2, replace=False).tolist()}
        )
        money = {"capex": capex * random.uniform(0.7, 1.3), "lifetime_years": int(random.integers(2, 6))}
        return asset(type_, **{"max_units": 3, **sites, **money, **keys})

    assets = {
        "wind": candidate("wind", 450_000, om_per_mwh=8, power_factor=0.95, subsidy=0.1),
        "pv": candidate("pv", 180_000, unit_kw=200, om_per_mwh=3, capex_growth=-0.1),
        "bank": candidate("capacitor", 6000, unit_kvar=150, om_per_mvarh=0.5),
        "transformer": candidate("transformer", 30_000),
    }
    own = {
        "network": {"max_generation_kw": 1100},
        "substation": {"capacity_mva": 1.6, "power_factor": 0.88, "voltage_pu": 1.02, "co2_t_per_mwh": 0.4},
        "horizon": {"years": years, "demand_growth": 0.12, "price_growth": 0.03},
        "economics": {
            "discount_rate": 0.08,
            "interest_rate": 0.05,
            "co2_price_per_t": 40,
            "annuity_budget": 500_000,
        },
        "replay": {"years": "none"},
        "assets": assets,
    }
    return feeder(buses, branches, scenarios, **merged(own, settings))
