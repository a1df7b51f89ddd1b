"""The tables of a split delivery study. Lengths and quantities are in the user's own units."""

from ....schemas.tables import Table, column


class Nodes(Table):
    """The depot and the customers."""

    node: str = column("Node id", unique=True)
    x: float = column("East, in a unit of length; not needed with distances", nullable=True, ge=-1e9, le=1e9)
    y: float = column("North, in the same unit", nullable=True, ge=-1e9, le=1e9)
    demand: int = column("The order, in whole units; 0 at the depot", ge=0, le=10**12)


class Distances(Table):
    """The distance for each pair of nodes. It holds both ways, unless the way back has a row of its own."""

    from_node: str = column("Start of the leg", aliases=("from",))
    to_node: str = column("End of the leg", aliases=("to",))
    distance: float = column("Length, or any other cost of the leg", ge=0, le=1e10)


class Plan(Table):
    """Each truck's stops in order, with the quantity left at each."""

    route: int = column("The truck's number")
    position: int = column("The stop's place on the route")
    node: str = column("The customer")
    quantity: int = column("Left at this stop", ge=0)


class Stops(Plan):
    """Each truck's stops in order. The depot, where every route starts and ends, has no row."""

    leg_distance: float = column("From the stop before, or from the depot")


class Routes(Table):
    """One row for each truck. `distance` adds up to the objective."""

    route: int = column("The truck's number")
    stops: int = column("Customers served")
    load: int = column("Carried from the depot")
    fill: float = column("Load over capacity", unit="share")
    return_distance: float = column("From the last stop back to the depot")
    distance: float = column("The whole route, with the way back")


class Places(Table):
    """The depot and the customers with an order."""

    node: str = column("Node id")
    is_depot: bool = column("Whether it is the depot")
    x: float = column("East; without coordinates, a sketch from the distances")
    y: float = column("North, likewise")
    demand: int = column("The order")
    trucks: int = column("Trucks that deliver here; more than one is a split")
