"""The tables that describe a network.

A study gives `Buses` and `Branches` as plain tables, or names a network file, which yields `FILE_TABLES`.
"""

from typing import Annotated

import polars as pl

from .tables import Table, column


class Buses(Table):
    """The buses, with their loads at peak demand."""

    bus: str = column("Bus id", unique=True)
    p_kw: float = column("Active load at peak; negative for a net infeed", unit="kW")
    q_kvar: float = column("Reactive load at peak", unit="kvar")
    demand_growth: float = column("Yearly growth, if not that of the horizon", nullable=True, gt=-1, le=1)


class Branches(Table):
    """The closed branches. Impedances are referred to the network's `base_kv`."""

    from_bus: str = column("One end", aliases=("from",))
    to_bus: str = column("The other end", aliases=("to",))
    r_ohm: float = column("Resistance", unit="ohm", ge=0)
    x_ohm: float = column("Reactance", unit="ohm", ge=0)
    rating_mva: float = column("Thermal rating at base voltage", unit="MVA", nullable=True, gt=0)
    charging_kvar: float = column(
        "The whole branch's charging at 1 pu", unit="kvar", nullable=True, added=True, ge=0
    )
    length_km: float = column("Length", unit="km", nullable=True, added=True, ge=0)


class Grid(Table):
    """What holds for a whole network file: one row."""

    base_kv: float = column("The voltage that most buses have, secondaries apart", unit="kV", gt=0)


class FileBuses(Table):
    """A network file's buses in service."""

    bus: str = column("Bus id", unique=True)
    p_kw: float = column("The sum of its loads as they were saved", unit="kW")
    q_kvar: float = column("The sum of their reactive power", unit="kvar")
    demand_growth: float = column("Empty, since no file has it", nullable=True)
    voltage_kv: float = column("Nominal voltage", unit="kV", gt=0)
    voltage_min_pu: float = column("Lowest voltage allowed", unit="pu", nullable=True, gt=0)
    voltage_max_pu: float = column("Highest voltage allowed", unit="pu", nullable=True, gt=0)
    shunt_mw: float = column("What its shunts draw at 1 pu", unit="MW")
    shunt_mvar: float = column("What they give at 1 pu", unit="Mvar")
    x: float = column("Longitude, or another coordinate to the right", nullable=True)
    y: float = column("Latitude, or another coordinate upwards", nullable=True)
    is_internal: bool = column("Whether it lies inside an element, as a transformer's star point does")


class FileBranches(Table):
    """A network file's branches in service, per unit on 1 MVA.

    Each is an ideal transformer at `from_bus`, followed by a pi section with half of its shunt at each end.
    In the equivalent of an unbalanced network, a further column `phases` says how many it has.
    """

    name: str = column("As in `line 3`", unique=True)
    kind: str = column(
        "A coupler has no impedance, and a source is the impedance of the grid above",
        isin=("line", "transformer", "coupler", "impedance", "source"),
    )
    from_bus: str = column("The end with the ideal transformer")
    to_bus: str = column("The other end")
    open_bus: str = column("The end at which a switch is open", nullable=True)
    resistance_pu: float = column("Series resistance", unit="pu")
    reactance_pu: float = column("Series reactance", unit="pu")
    iron_loss_mw: float = column("What its shunt draws at 1 pu", unit="MW")
    charging_mvar: float = column("What its shunt gives at 1 pu", unit="Mvar")
    ratio: float = column("The pi section sees the voltage of `from_bus` divided by this", gt=0)
    shift_degree: float = column("How far the voltage lags behind the ideal transformer", unit="degree")
    from_rating_mva: float = column("Rated current at `from_bus`, at 1 pu", unit="MVA", nullable=True, gt=0)
    to_rating_mva: float = column("Rated current at `to_bus`, at 1 pu", unit="MVA", nullable=True, gt=0)
    loading_limit: float = column("The share of its rating that it may carry", gt=0)
    circuits: int = column("How many like circuits in parallel these figures stand for", ge=1)
    length_km: float = column("Length", unit="km", nullable=True, ge=0)


class TapControls(Table):
    """The tap changers that hold a voltage: one row for each position."""

    branch: str = column("The transformer's name")
    ratio: float = column("Its ratio in this position", gt=0)
    is_at_to_bus: bool = column("Whether the tapped winding is the one at `to_bus`")
    held_bus: str = column("The bus whose voltage is held")
    target_pu: float = column("The voltage to hold", unit="pu", gt=0)
    dead_band_pu: float = column("How far it may stray either way; 0 for a stepless changer", unit="pu", ge=0)


class Sources(Table):
    """A network file's slack buses."""

    bus: str = column("The bus whose voltage is given", unique=True)
    voltage_pu: float = column("Its voltage", unit="pu", gt=0)
    angle_degree: float = column("Its angle", unit="degree")


class Injections(Table):
    """A network file's loads, generators and storage. A generator gives its power; the others draw theirs.

    The power in the file's own power flow is `p_kw` times `scaling`. The power in an hour of the file's
    profiles is `p_kw` times the profile's value, and likewise for `q_kvar`.
    """

    name: str = column("The file's name for it if that is unique, or else its table and index", unique=True)
    bus: str = column("The bus that it is connected to")
    kind: str = column("What it is", isin=("load", "generator", "storage"))
    technology: str = column("What drives a generator", isin=("wind", "pv", "other"))
    p_kw: float = column("Rated or installed active power", unit="kW")
    q_kvar: float = column("Rated reactive power", unit="kvar")
    scaling: float = column("The factor on both that the file was saved with")
    p_profile: str = column("The column of `network_profiles` for its active power", nullable=True)
    q_profile: str = column("The column of `network_profiles` for its reactive power", nullable=True)
    held_voltage_pu: float = column("The voltage that a generator holds", unit="pu", nullable=True, gt=0)
    p_impedance_share: float = column("The share of its active power that grows with the squared voltage")
    p_current_share: float = column("The share of its active power that grows with the voltage")
    q_impedance_share: float = column("The share of its reactive power that grows with the squared voltage")
    q_current_share: float = column("The share of its reactive power that grows with the voltage")
    is_unbalanced: bool = column("Whether its phases differ. The powers are their sum")


class NetworkProfiles(Table):
    """A network file's profiles as hourly means, with one further column of floats for each profile.

    The values are per unit of an injection's rated power. The table is empty if the file has no profiles.
    """

    time_utc: Annotated[pl.Datetime, "us", "UTC"] = column("The start of the hour", unique=True)


class NetworkNotes(Table):
    """What a network file holds that is left out or simplified: one row for each element and remark."""

    element: str = column("The element, as in `load 3`", nullable=True)
    bus: str = column("Its bus, if the remark matters only to the feeder that has this bus", nullable=True)
    text: str = column("The remark")


FILE_TABLES: dict[str, type[Table]] = {
    "grid": Grid,
    "buses": FileBuses,
    "branches": FileBranches,
    "tap_controls": TapControls,
    "sources": Sources,
    "injections": Injections,
    "network_profiles": NetworkProfiles,
    "network_notes": NetworkNotes,
}
"""By their names in `Study.tables`."""
