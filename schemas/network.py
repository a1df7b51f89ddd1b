"""The tables that describe a network.

A network file yields `Injections`, `NetworkProfiles` and `NetworkNotes` in `Study.tables`, under the names
`injections`, `network_profiles` and `network_notes`.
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


class Grid(Table):
    """What a network case says of the whole feeder: one row."""

    base_kv: float = column("Line-to-line voltage to which impedances are referred", unit="kV", gt=0)
    slack_bus: str = column("The bus that the case feeds from")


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
