"""The result tables of an assessment. Hours and energy are those of one year."""

from typing import Annotated

import polars as pl

from ....schemas.tables import Table, column
from ..tables import by_future


class AssessedYears(Table):
    """Each year with nothing built, curtailed or shed, from an AC power flow of every hour."""

    year: int = column("Year")
    file: str = column("The name of the network's file, or of its table of branches")
    case: str = column("taps controlled or taps fixed")
    hours: int = column("The hours that the figures stand for", unit="h")
    load_mwh: float = column("Drawn by the loads", unit="MWh")
    peak_load_mw: float = column("The most that they draw together", unit="MW")
    generation_mwh: float = column("Fed in by existing plant", unit="MWh")
    storage_net_mwh: float = column("Taken by the network file's storage, less what it gives", unit="MWh")
    import_mwh: float = column("Taken from the grid, in the hours that have a solution", unit="MWh")
    export_mwh: float = column("Sent to the grid, in those hours", unit="MWh")
    peak_import_mw: float = column("Highest import", unit="MW")
    peak_export_mw: float = column("Highest export", unit="MW")
    losses_mwh: float = column("Lost in lines, transformers and shunts, in those hours", unit="MWh")
    line_losses_mwh: float = column("Lost in the lines' conductors alone", unit="MWh")
    v_min_pu: float = column("Lowest voltage at any bus but the substation's", unit="pu", nullable=True)
    v_max_pu: float = column("Highest voltage at those buses", unit="pu", nullable=True)
    line_loading_pct: float = column("Highest current of a line over its rating", unit="%", nullable=True)
    transformer_loading_pct: float = column("The same for the transformers", unit="%", nullable=True)
    substation_loading_pct: float = column(
        "Highest apparent power over substation.capacity_mva", unit="%", nullable=True
    )
    max_phase_amps: float = column("Highest current in a line", unit="A", nullable=True)
    band_min_pu: float = column("The lower voltage limit that most buses have", unit="pu")
    band_max_pu: float = column("The upper one", unit="pu")
    hours_above_band: int = column("Hours in which some bus is above its limit", unit="h")
    hours_below_band: int = column("Hours in which some bus is below its limit", unit="h")
    hours_overloaded: int = column("Hours in which a branch or the substation is overloaded", unit="h")
    hours_over_export_limit: int = column("Hours beyond substation.export_limit_kw", unit="h")
    hours_unsolved: int = column("Hours whose power flow has no solution", unit="h")
    hours_beyond_limits: int = column("Hours that count in any of these five", unit="h")
    future: str = column("The future with most hours beyond a limit; empty before the first", nullable=True)
    v_min_phase: str = column("On an unbalanced network, the phase of v_min_pu", nullable=True)
    v_max_phase: str = column("There, the phase of v_max_pu", nullable=True)
    v_min_all_pu: float = column(
        "There, the lowest voltage of all, with the secondaries", unit="pu", nullable=True
    )
    v_max_all_pu: float = column("There, the highest voltage of all", unit="pu", nullable=True)
    service_transformer_loading_pct: float = column(
        "There, the highest loading of a lumped service transformer, which is no limit",
        unit="%",
        nullable=True,
    )


class AssessedBuses(Table):
    """Each bus, and the branch that feeds it, in each assessed year."""

    year: int = column("Year")
    bus: str = column("Bus")
    voltage_min_pu: float = column("Lowest voltage", unit="pu", nullable=True)
    voltage_max_pu: float = column("Highest voltage", unit="pu", nullable=True)
    peak_loading: float = column(
        "Highest current over what the branch may carry", unit="share", nullable=True
    )
    lost_mwh: float = column("Lost in the branch and in the bus's shunts", unit="MWh")
    future: str = column("The future with the highest loading; empty before the first", nullable=True)
    voltage_min_phase: str = column(
        "On an unbalanced network, the phase of the lowest voltage", nullable=True
    )
    voltage_max_phase: str = column("There, the phase of the highest voltage", nullable=True)
    loading_phase: str = column("There, the phase with the highest current", nullable=True)


class Violations(Table):
    """Each limit that breaks with nothing built, by year and place."""

    year: int = column("Year")
    cause: str = column("voltage_min, voltage_max, thermal, substation_capacity or export_limit")
    bus: str = column("Where it breaks; for thermal, the bus that the branch feeds")
    hours: int = column("Hours in which it is broken", unit="h")
    worst_value: float = column("The voltage, or the flow as a share of its limit, at worst", unit="pu")
    limit_value: float = column("Its limit", unit="pu")
    time_utc: Annotated[pl.Datetime, "us", "UTC"] = column("The worst hour of history", nullable=True)
    scenario: int = column("The worst scenario, if the study has no history", nullable=True)
    future: str = column("The future in which it is worst; empty before the first", nullable=True)
    phase: str = column("On an unbalanced network, the worst phase", nullable=True)
    place: str = column("There, the file's own bus, line or transformer that is worst", nullable=True)


class HostingCapacity(Table):
    """How much more generation or load each bus can take in every hour, if no other bus takes any."""

    year: int = column("Year")
    bus: str = column("Bus")
    direction: str = column("What is added", isin=("generation", "load"))
    capacity_kw: float = column("Empty if nothing limits it", unit="kW", nullable=True, ge=0)
    cause: str = column(
        "voltage_min, voltage_max, thermal, substation_capacity, export_limit or voltage_collapse",
        nullable=True,
    )
    limit_bus: str = column("Where that limit is; for thermal, the bus that the branch feeds", nullable=True)
    is_broken_already: bool = column("Whether that limit breaks without any addition")
    time_utc: Annotated[pl.Datetime, "us", "UTC"] = column("The hour of history that sets it", nullable=True)
    scenario: int = column("The scenario that sets it, if the study has no history", nullable=True)
    future: str = column("The future in which it is least; empty before the first", nullable=True)
    limit_phase: str = column("On an unbalanced network, the phase that reaches the limit", nullable=True)


ASSESSMENT_TABLES: dict[str, type[Table]] = {
    "feeder_assessed_years": AssessedYears,
    "feeder_assessed_buses": AssessedBuses,
    "feeder_violations": Violations,
    "feeder_hosting": HostingCapacity,
}
ASSESSMENT_TWINS = {f"{view}_by_future": by_future(table) for view, table in ASSESSMENT_TABLES.items()}
