"""The check of an outcome before it is stored. It uses the plan and the tables, not the solver's model."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ..formulation.calibration import Calibration, voltage_band
from ..formulation.policy import in_force
from ..inputs.firm_capacity import firm_shortfall_mva
from ..inputs.plans import Ledger, read_plan
from ..inputs.problem import Problem, build_problem
from ..inputs.profiles import DEMAND, FLAT, OWN_PROFILE
from ..inputs.settings import FeederSettings
from ..tables import COST_KPIS

# The model's thermal limit is linear in the squared voltage, and errs by up to this much far from its
# tangent.
_MOST_LOADING = 1.02


def objections(study: Study[FeederSettings], outcome: Outcome) -> list[str]:
    if outcome.objective is None:
        return []
    problem = build_problem(study)
    ledger, faults = read_plan(study, problem, outcome.plan)
    # With futures, these have a row for each planning year, in the order of the tree.
    costs, years, buses = (
        outcome.tables[f"feeder_{name}{'_by_future' * bool(problem.tree.futures)}"]
        for name in ("costs", "years", "buses")
    )
    return [
        *(fault.problem for fault in faults),
        *_money(problem, ledger, outcome, outcome.objective, costs),
        *_energy(problem, years, outcome.tables["scenarios"], study.tables["scenarios"]),
        *_operator_losses(problem, costs, years, outcome.tables["scenarios"]["price"]),
        *_limits(problem, years, buses),
        *(["the firm capacity is too small"] if firm_shortfall_mva(problem, ledger.fleet).any() else []),
    ]


def _differ(one: object, other: object, slack: float) -> bool:
    return not np.allclose(
        np.asarray(one, dtype=float), np.asarray(other, dtype=float), rtol=1e-7, atol=slack
    )


def _money(
    problem: Problem, ledger: Ledger, outcome: Outcome, objective: float, costs: pl.DataFrame
) -> Iterator[str]:
    kpis = {kpi.name: kpi.value for kpi in outcome.kpis}
    if _differ(
        problem.discount @ costs["cost"].to_numpy().reshape(problem.years, -1).sum(axis=1), objective, 0.01
    ):
        yield "the cost rows do not add up to the objective"
    if _differ(sum(sign * kpis[name] for name, sign in COST_KPIS.values()), objective, 0.01):
        yield "the cost KPIs do not add up to the objective"
    for component, amounts in (("investment", ledger.annuities), ("subsidy", -ledger.subsidies)):
        if _differ(costs.filter(component=component)["cost"], amounts, 0.01):
            yield f"the {component} rows are not those of the plan"
    if (costs.filter(component="flexibility")["cost"].to_numpy() < ledger.fees - 0.01).any():
        yield "the flexibility rows are less than the plan's fees"
    if outcome.bound is not None and outcome.bound > objective:
        yield f"the bound {outcome.bound:,.2f} is above the plan's cost {objective:,.2f}"


def _energy(
    problem: Problem, years: pl.DataFrame, scenarios: pl.DataFrame, first: pl.DataFrame
) -> Iterator[str]:
    """The result has no loads' own profiles. Their yearly sums are the same in the `first` scenarios."""
    hours = {FLAT: scenarios["hours"].sum(), DEMAND: scenarios["hours"].dot(scenarios[DEMAND])}
    hours |= {name: first["hours"].dot(first[name]) for name in first.columns if name.startswith(OWN_PROFILE)}
    demand_mwh = np.sum(
        [load.size_by_year * hours[load.profile] for load in problem.loads if load.active > 0], axis=0
    )
    slack_mwh = 1e-3 * len(problem.network.buses)  # the LP's tolerance at each bus, over a year
    if _differ(years["demand_mwh"], demand_mwh, slack_mwh):
        yield "the yearly demand is not that of the loads"
    sources = years.select(
        pl.sum_horizontal(
            "bought_mwh",
            "generated_mwh",
            "discharged_mwh",
            "other_supply_mwh",
            "load_turned_down_mwh",
            "unserved_mwh",
        )
    )
    uses = years.select(
        pl.sum_horizontal(
            "demand_mwh", "exported_mwh", "charged_mwh", "generation_turned_down_mwh", "lost_mwh"
        )
    )
    if _differ(sources, uses, slack_mwh):
        yield "the yearly energy does not balance"


def _operator_losses(
    problem: Problem, costs: pl.DataFrame, years: pl.DataFrame, prices: pl.Series
) -> Iterator[str]:
    """The operator pays for all losses, so for each MWh at least the lowest price."""
    if problem.settings.economics.viewpoint == "operator":
        least = years["lost_mwh"].to_numpy() * problem.price_growth * max(prices.to_numpy().min(), 0)
        if (costs.filter(component="energy")["cost"].to_numpy() < least * (1 - 1e-6) - 0.01).any():
            yield "the losses cost less than the lowest price"


def _limits(problem: Problem, years: pl.DataFrame, buses: pl.DataFrame) -> Iterator[str]:
    network, policy, is_published = problem.network, problem.settings.policy, problem.settings.is_published
    lowest, highest = np.sqrt(voltage_band(network, Calibration.none(problem)))
    for year, row in enumerate(years.iter_rows(named=True)):
        cap_t, share = (
            in_force(policy.co2_cap_t, row["year"] - 1),
            in_force(policy.min_renewable_share, row["year"] - 1),
        )
        # The published model takes the voltage as 1 in its thermal limit; the adaptive one linearises it.
        most_loading = 1 / min(network.voltage_min_pu.min(), 1) if is_published else _MOST_LOADING
        # So does a branch behind a tap changer that has run out of positions, until it is refined.
        most_loading *= np.max(
            (network.no_load_voltage_pu / network.voltage_min_pu)[network.held_at > 0], initial=1
        )
        states = buses.slice(year * len(network.buses), len(network.buses))[1:]
        broken = {
            "network.voltage_min_pu": (states["voltage_min_pu"].to_numpy() < lowest[1:] - 1e-6).any(),
            "network.voltage_max_pu": (states["voltage_max_pu"].to_numpy() > highest[1:] + 1e-6).any(),
            "a branch's rating": (row["peak_loading"] or 0) > most_loading + 1e-6,
            "the substation's capacity": (row["substation_loading"] or 0) > 1 + 1e-6
            and not network.supply_branch
            and not (
                is_published and (problem.peak_loads[1].sum(axis=0).min() < 0 or network.fixed_mvar.any())
            ),
            "policy.serve_all_load": policy.serve_all_load and row["unserved_mwh"] > 1e-5 * row["demand_mwh"],
            "policy.co2_cap_t": cap_t is not None and row["co2_t"] > cap_t * (1 + 1e-6) + 1e-3,
            "policy.min_renewable_share": share is not None and row["renewable_share"] < share - 1e-6,
        }
        if network.phases is not None:  # These figures come from the AC check, which has its own verdict.
            broken = {name: each for name, each in broken.items() if name.startswith("policy")}
        yield from (
            f"{problem.tree.in_words(year)} breaks {limit}" for limit, breaks in broken.items() if breaks
        )
