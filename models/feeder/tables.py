"""The feeder's plan and result tables. Years count from 1; energy is expected energy in that year."""

from typing import Annotated

import polars as pl

from ...schemas.tables import Table, column


class Plan(Table):
    """What to build, where and when."""

    year: int = column("First year of service", ge=1)
    bus: str = column("Bus; for a reinforcement, the bus that the branch feeds")
    asset: str = column("The asset's name in the study")
    units: int = column("Units built. In a plan to evaluate, a negative number retires units early")
    conductor: str = column("For a reinforcement from a catalogue, what is laid", nullable=True)
    order_year: int = column("The last year in which it can be ordered", nullable=True)
    future: str = column(
        "The future that is known when it is ordered; empty if all futures build it", nullable=True
    )
    branch: str = column("On an unbalanced network, the file's lines that it replaces or ends", nullable=True)


class Fleet(Table):
    """What is in service in each year, existing plant included."""

    year: int = column("Year")
    bus: str = column("Bus")
    asset: str = column("The asset's name in the study")
    type: str = column("The asset's type, such as wind, pv, capacitor or reinforcement")
    units: int = column("Units in service")
    existing_units: int = column("Those of them that stood before the plan")
    capacity: float = column("Their rating together, in `capacity_unit`")
    capacity_unit: str = column("kW, kvar, kVA or units")
    conductor: str = column("For a reinforcement from a catalogue, what is laid", nullable=True)


class Costs(Table):
    """Costs by year and component. `present_cost` adds up to the objective."""

    year: int = column("Year")
    component: str = column(
        "investment, subsidy, energy, export, loss_surcharge, unserved, curtailment, reactive, "
        "flexibility, om, co2 or risk"
    )
    cost: float = column("In money of that year; negative for an income", unit="currency")
    present_cost: float = column("Discounted to year 1", unit="currency")


class Years(Table):
    """Energy, emissions and extremes of each year, on the scenarios."""

    year: int = column("Year")
    demand_mwh: float = column("Load before shedding", unit="MWh")
    bought_mwh: float = column("Imported at the substation", unit="MWh")
    exported_mwh: float = column("Exported at the substation", unit="MWh")
    wind_mwh: float = column("Wind output", unit="MWh")
    pv_mwh: float = column("PV output", unit="MWh")
    generated_mwh: float = column("Wind and PV output, and what negative loads feed in", unit="MWh")
    curtailed_mwh: float = column("Generation that was available but not used", unit="MWh")
    charged_mwh: float = column("Taken by batteries", unit="MWh")
    discharged_mwh: float = column("Given by batteries", unit="MWh")
    lost_mwh: float = column("Lost in the branches", unit="MWh")
    unserved_mwh: float = column("Load shed", unit="MWh")
    co2_t: float = column("Emissions", unit="t")
    renewable_share: float = column("Generation kept on the feeder, over that plus imports", unit="share")
    voltage_min_pu: float = column("Lowest voltage at any bus", unit="pu")
    voltage_max_pu: float = column("Highest voltage at any bus", unit="pu")
    peak_loading: float = column(
        "Highest current in any branch, over its rating", unit="share", nullable=True
    )
    substation_loading: float = column(
        "Highest apparent power, over the capacity", unit="share", nullable=True
    )
    other_supply_mwh: float = column("Given by asset types of other packages", unit="MWh", nullable=True)
    load_turned_down_mwh: float = column("Load turned down under contracts", unit="MWh", nullable=True)
    generation_turned_down_mwh: float = column(
        "Generation turned down under contracts", unit="MWh", nullable=True
    )
    capex: float = column("Cash spent on building, before subsidy", unit="currency")
    excess_reactive_mvarh: float = column(
        "Reactive energy beyond the substation's rules", unit="Mvarh", nullable=True
    )


class Network(Table):
    """The feeder as a tree, parents first. The substation's bus has no parent and no branch."""

    bus: str = column("Bus")
    parent_bus: str = column("The bus that feeds it", nullable=True)
    p_kw: float = column("Active load at peak in year 1", unit="kW")
    q_kvar: float = column("Reactive load at peak in year 1", unit="kvar")
    r_ohm: float = column("Resistance of the branch from its parent", unit="ohm", nullable=True)
    x_ohm: float = column("Reactance of that branch", unit="ohm", nullable=True)
    rating_mva: float = column("Rating of that branch; empty if it has none", unit="MVA", nullable=True)
    length_km: float = column("Length of that branch", unit="km", nullable=True)
    voltage_min_pu: float = column("The bus's lower voltage limit", unit="pu", nullable=True)
    voltage_max_pu: float = column("Its upper voltage limit", unit="pu", nullable=True)
    x: float = column("Longitude, or the network file's other coordinate to the right", nullable=True)
    y: float = column("Latitude, or its other coordinate upwards", nullable=True)
    is_transformer: bool = column("Whether the branch from its parent is a transformer", nullable=True)
    tap_target_pu: float = column("The voltage that a tap changer holds here", unit="pu", nullable=True)
    branch: str = column(
        "On an unbalanced network, the file's lines or transformers that feed it", nullable=True
    )
    phases: int = column("On an unbalanced network, how many phases that branch has", nullable=True)


class BusYears(Table):
    """Each bus, and the branch that feeds it, in each year, on the scenarios."""

    year: int = column("Year")
    bus: str = column("Bus")
    voltage_min_pu: float = column("Lowest voltage", unit="pu")
    voltage_max_pu: float = column("Highest voltage", unit="pu")
    peak_loading: float = column("The branch's highest current over its rating", unit="share", nullable=True)
    lost_mwh: float = column("Lost in the branch", unit="MWh")
    unserved_mwh: float = column("Load shed", unit="MWh")
    curtailed_mwh: float = column("Generation curtailed", unit="MWh")
    marginal_value_per_kw: float = column(
        "What one more kW, fed in all year, saves in that year's money", unit="currency/kW"
    )


class BindingLimits(Table):
    """Why load is shed or output curtailed: each such hour goes to the limit that costs most in it."""

    year: int = column("Year")
    effect: str = column("unserved or curtailed")
    cause: str = column(
        "voltage_min, voltage_max, thermal, substation_capacity, substation_power_factor, "
        "export_limit or price"
    )
    bus: str = column("Where the limit binds; for thermal, the bus that the branch feeds")
    hours: float = column("Hours of the year", unit="h")
    energy_mwh: float = column("Energy shed or curtailed in them", unit="MWh")


class Replay(Table):
    """Each year of the plan, put through an AC power flow on every hour of history or on the scenarios."""

    year: int = column("Year replayed")
    hours: int = column("Hours, or scenarios, replayed")
    scenario_cost: float = column("Operating cost on the scenarios", unit="currency")
    replay_cost: float = column("Operating cost on all hours", unit="currency")
    ac_cost: float = column(
        "The same, with the energy for AC losses in place of the model's", unit="currency"
    )
    scenario_unserved_mwh: float = column("Load shed on the scenarios", unit="MWh")
    replay_unserved_mwh: float = column("Load shed on all hours", unit="MWh")
    model_lost_mwh: float = column("The model's losses on all hours", unit="MWh")
    ac_lost_mwh: float = column("AC losses on all hours", unit="MWh")
    ac_voltage_min_pu: float = column("Lowest AC voltage", unit="pu", nullable=True)
    ac_voltage_max_pu: float = column("Highest AC voltage", unit="pu", nullable=True)
    ac_voltage_error_pu: float = column("Largest distance of the model's voltage from AC", unit="pu")
    ac_violation_hours: int = column("Hours beyond a limit by 0.001 pu or 1 % of a rating, or unsolvable")
    basis: str = column("history, or scenarios if the year was checked on those alone", nullable=True)


class WorstHours(Table):
    """The worst replayed hour of each bus and branch, over the years replayed."""

    bus: str = column("Bus; for thermal, the bus that the branch feeds")
    quantity: str = column("voltage_min, voltage_max, thermal or substation_capacity")
    year: int = column("Year")
    time_utc: Annotated[pl.Datetime, "us", "UTC"] = column("The hour of history", nullable=True)
    scenario: int = column("The scenario, if the study has no history", nullable=True)
    ac_value: float = column("Voltage, or loading as a share of the rating", unit="pu")
    limit_value: float = column("Its limit", unit="pu")
    violation_hours: int = column("Replayed hours in which it is violated")
    future: str = column("The future that the worst hour is in", nullable=True)
    phase: str = column("On an unbalanced network, the worst phase", nullable=True)
    place: str = column("There, the file's own bus, line or transformer that is worst", nullable=True)


class Scenarios(Table):
    """The operating hours that the plan was made for. With batteries, a block is a day in hour order."""

    scenario: int = column("Number, from 1")
    block: int = column("Time block")
    hours: float = column("Hours of a year that it stands for", unit="h")
    demand: float = column("Share of peak load", unit="share")
    wind: float = column("Output per unit of rating, of the first wind asset", unit="share")
    pv: float = column("Output per unit of rating, of the first PV asset", unit="share")
    price: float = column("Price in year 1", unit="currency/MWh")


class ScenarioOutputs(Table):
    """Each wind and PV asset's own output in each scenario."""

    scenario: int = column("Number")
    asset: str = column("The asset's name in the study")
    output: float = column("Output per unit of rating", unit="share")


class Durations(Table):
    """Duration curves of the history and of the scenarios."""

    series: str = column("demand, wind, pv, price, or infeed as a share of peak load")
    hours: float = column("Hours of a year in which the value is exceeded", unit="h")
    history: float = column("Value in the history; empty without one", nullable=True)
    scenarios: float = column("Value in the scenarios")


class ScenarioAccuracy(Table):
    """How well the scenarios match the history, series by series, in the series' unit."""

    series: str = column("demand, wind, pv, price, or infeed as a share of peak load")
    history_mean: float = column("Mean of the history")
    scenario_mean: float = column("Mean of the scenarios")
    history_max: float = column("Highest hour of the history")
    scenario_max: float = column("Highest scenario")
    duration_rmse: float = column("Root mean square distance between the two duration curves")


class ExistingPlant(Table):
    """The generators and storage of the network file."""

    bus: str = column("Bus id")
    name: str = column("Its name in the file")
    technology: str = column("wind, pv, other or storage")
    rated_kw: float = column("Installed power", unit="kW")
    follows: str = column("What gives its power in each hour: profile, weather or saved output")
    curtailable: bool = column("Whether the operator may turn it down")


class SuspectSpans(Table):
    """The spans of demand history that look wrong."""

    series: str = column("demand, net_demand, or loads for the sum of the meters")
    check_name: str = column("outage, transfer or spikes")
    first_utc: Annotated[pl.Datetime, "us", "UTC"] = column("The start of its first hour")
    last_utc: Annotated[pl.Datetime, "us", "UTC"] = column("The start of its last hour")
    hours: int = column("Its length", unit="h")
    hours_used: int = column("How many of them the plan was made on", unit="h")
    description: str = column("What was seen")


class Orders(Table):
    """What must be ordered in year 1, and what deferring each item by a year would cost."""

    bus: str = column("Bus")
    asset: str = column("The asset's name in the study")
    conductor: str = column("For a reinforcement from a catalogue, what is laid", nullable=True)
    units: int = column("Units to order")
    year: int = column("Their first year of service")
    deferral_cost: float = column(
        "The rise in present cost, with the rest of the plan as it is", unit="currency", nullable=True
    )
    verdict: str = column(
        "needed if deferring breaks a rule; firm if it costs more than the gap, else toss-up; committed; "
        "or not priced"
    )


class Futures(Table):
    """Each future of the tree. One that parts further has the expectation of its branches."""

    future: str = column("Its name in the study")
    parent: str = column("The future that it parts from", nullable=True)
    first_year: int = column("The year from which it is known")
    probability: float = column("That it comes, as seen from today", unit="share")
    is_final: bool = column("Whether it parts no further")
    present_cost: float = column("The plan's cost over the whole horizon, if it comes", unit="currency")
    capex: float = column("Cash spent on building, not discounted", unit="currency")
    unserved_mwh: float = column("Load shed over the horizon", unit="MWh")
    curtailed_mwh: float = column("Generation curtailed over the horizon", unit="MWh")
    ac_check: str = column("passed, failed or not_run")
    regret_low: float = column(
        "Its cost less that of the best plan found for this future alone", unit="currency", nullable=True
    )
    regret_high: float = column("Its cost less the bound on any such plan", unit="currency", nullable=True)


class PeakPaths(Table):
    """With futures and measured demand: the peak that each final future forecasts, at the meter's level."""

    future: str = column("Its name in the study")
    probability: float = column("That it comes, as seen from today", unit="share")
    year: int = column("Year")
    peak_mw: float = column("The highest hour of demand, with new loads", unit="MW")


class _ByFuture(Table):
    future: str = column(
        "The latest future that is known in that year; empty before the first", nullable=True
    )
    probability: float = column("Of that future, as seen from today", unit="share")


def by_future(table: type[Table]) -> type[Table]:
    description = f"With futures only: the rows of each. {table.__doc__}"
    return type(
        f"{table.__name__}ByFuture", (_ByFuture, table), {"__doc__": description, "__module__": __name__}
    )


RESULT_TABLES: dict[str, type[Table]] = {
    "feeder_plan": Plan,
    "feeder_orders": Orders,
    "feeder_futures": Futures,
    "feeder_peak_paths": PeakPaths,
    "feeder_fleet": Fleet,
    "feeder_costs": Costs,
    "feeder_years": Years,
    "feeder_network": Network,
    "feeder_buses": BusYears,
    "feeder_limits": BindingLimits,
    "feeder_replay": Replay,
    "feeder_worst_hours": WorstHours,
    "scenarios": Scenarios,
    "feeder_scenario_outputs": ScenarioOutputs,
    "feeder_durations": Durations,
    "feeder_scenario_accuracy": ScenarioAccuracy,
    "feeder_existing_plant": ExistingPlant,
    "feeder_suspect_spans": SuspectSpans,
}
RESULT_TABLES |= {
    f"feeder_{name}_by_future": by_future(RESULT_TABLES[f"feeder_{name}"])
    for name in ("fleet", "costs", "years", "buses", "limits", "replay")
}

COST_KPIS = {
    "investment": ("cost_investment", 1),
    "subsidy": ("subsidy", -1),
    "energy": ("cost_energy", 1),
    "export": ("export_revenue", -1),
    "loss_surcharge": ("cost_loss_surcharge", 1),
    "unserved": ("cost_unserved", 1),
    "curtailment": ("cost_curtailment", 1),
    "reactive": ("cost_reactive", 1),
    "flexibility": ("cost_flexibility", 1),
    "om": ("cost_om", 1),
    "co2": ("cost_co2", 1),
    "risk": ("cost_risk", 1),
}
"""Each cost component's KPI, and the sign with which that KPI enters the objective."""
