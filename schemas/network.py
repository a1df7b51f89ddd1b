"""The tables that describe a radial feeder."""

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
