"""The stockyard's input and result tables. Quantities are whole lots; hours count from a period's start."""

from typing import Any

from ....schemas.tables import Table, column

# Beyond this, the solver's tolerances let a lot move on a route that counts as unused.
MAX_LOTS = 10**5


def _lots(description: str, **more: Any) -> Any:
    return column(description, unit="lots", ge=0, le=MAX_LOTS, **more)


def _case() -> Any:
    return column("The case that the row belongs to; empty for all", nullable=True)


class Nodes(Table):
    """The places that belts join."""

    node: str = column("Node")
    kind: str = column("berth, junction, area or plant", isin=["berth", "junction", "area", "plant"])
    capacity_lots: int = _lots("What an area holds", nullable=True)
    fixed_cost: float = column(
        "Per period that an area is used", unit="currency", ge=0, le=1e9, nullable=True
    )


class Belts(Table):
    """Conveyor belts. A reversible belt takes two rows."""

    from_node: str = column("Where it starts", aliases=("from",))
    to_node: str = column("Where it ends", aliases=("to",))
    travel_h: float = column("Time from end to end", unit="h", ge=0, le=1e4)
    lots_per_h: float = column("Throughput", unit="lots/h", ge=1e-4, le=1e6)


class Arrivals(Table):
    """Cargo that is at a berth when a period starts."""

    period: int = column("Period", ge=0)
    berth: str = column("Berth")
    material: str = column("Material")
    lots: int = _lots("Cargo")
    case: str = _case()


class Demand(Table):
    """What the plants call for. What they do not get in that period is lost."""

    period: int = column("Period", ge=0)
    plant: str = column("Plant")
    material: str = column("Material")
    lots: int = _lots("Demand")
    case: str = _case()


class OpeningStock(Table):
    """What lies in the areas, or aboard at the berths, before the first period."""

    node: str = column("Area or berth")
    material: str = column("Material")
    lots: int = _lots("Stock")
    case: str = _case()


class Suppliers(Table):
    """The materials that a rolling horizon orders."""

    material: str = column("Material")
    berth: str = column("Where its orders arrive")
    safety_area: str = column("An area that opens with the safety stock", nullable=True)


class Transfers(Table):
    """Transfers over the belts."""

    period: int = column("Period")
    material: str = column("Material")
    route: str = column("Its nodes, joined by `>`. In a plan to evaluate, the two ends are enough")
    lots: int = column("Quantity moved", unit="lots", ge=1)
    start_h: float = column("Start. A plan to evaluate may leave it empty", unit="h", ge=0, nullable=True)


class Plan(Transfers):
    """The timetable of transfers."""

    end_h: float = column("End. Until then the transfer holds every node of its route", unit="h")
    from_node: str = column("The berth or area where it starts")
    to_node: str = column("The area or plant where it ends")


class Stocks(Table):
    """What each berth and area holds, in the periods in which it is in use."""

    period: int = column("Period")
    node: str = column("Berth or area")
    kind: str = column("berth or area")
    material: str = column("Material")
    opening_lots: int = column("Stock at the start", unit="lots")
    received_lots: int = column("Arrived by ship or belt", unit="lots")
    sent_lots: int = column("Left by belt", unit="lots")
    closing_lots: int = column("Stock at the end", unit="lots")


class Deliveries(Table):
    """Each demand, and how much of it is short."""

    period: int = column("Period")
    plant: str = column("Plant")
    material: str = column("Material")
    demand_lots: int = column("Called for", unit="lots")
    short_lots: int = column("Not delivered", unit="lots")


class NodeLoads(Table):
    """How long transfers hold each node."""

    period: int = column("Period")
    node: str = column("Node")
    busy_h: float = column("Hours held", unit="h")
    load: float = column("Those hours over the period's length", unit="share")


class Orders(Table):
    """What a rolling horizon orders."""

    period: int = column("Period in which the order is placed")
    arrival_period: int = column("Period in which it arrives")
    berth: str = column("Berth")
    material: str = column("Material")
    lots: int = column("Quantity ordered", unit="lots")


class Costs(Table):
    """The costs of the plan and of the hierarchical plan that it is compared with."""

    policy: str = column("plan or hierarchical")
    period: int = column("Period")
    component: str = column("ship_holding, yard_holding, area, shortage or transport")
    cost: float = column("Cost", unit="currency")
