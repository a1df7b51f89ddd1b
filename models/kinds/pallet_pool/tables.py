"""The pallet pool's input and result tables."""

from typing import Any

from ....schemas.tables import Table, column

# Beyond this, the solver's tolerances no longer tell one pallet from the next.
MAX_PALLETS = 10**7


def _pallets(description: str, **more: Any) -> Any:
    return column(description, unit="pallets", ge=0, le=MAX_PALLETS, **more)


def _price(description: str, **more: Any) -> Any:
    return column(description, unit="currency", ge=0, le=1e9, **more)


class Flows(Table):
    """Pallets that the site frees and needs."""

    period: int = column("Period; consecutive numbers", aliases=("month",), ge=0, le=10**9)
    pallet_type: str = column("Pallet type")
    supply: int = _pallets("Empties freed")
    demand: int = _pallets("Empties needed")


class PalletTypes(Table):
    """Each pallet type's stock, limits and costs."""

    pallet_type: str = column("Pallet type")
    opening_stock: int = _pallets("Stock before the first period")
    capacity: int = _pallets("Stock above this is overflow")
    damage_rate: float = column("Share of the opening stock scrapped in a period", unit="share", ge=0, le=1)
    holding_cost: float = _price("Per pallet of closing stock")
    handling_cost: float = _price("Per pallet called off or returned")
    shortage_cost: float = _price("Per pallet of unmet demand")
    damage_cost: float = _price("Per pallet scrapped")
    overflow_cost: float = _price("Per pallet and period above the capacity")
    below_safety_cost: float = _price("Per pallet and period below the safety stock")
    forecast_error: float = _pallets("Replaces `simulation.forecast_error` for this type", nullable=True)


class Centres(Table):
    """The pool's service centres."""

    centre: str = column("Service centre", aliases=("center",))
    vehicle_capacity: int = column("Per period and direction, all types together", unit="pallets", ge=0)


class Lanes(Table):
    """Which centre serves which type."""

    centre: str = column("Service centre", aliases=("center",))
    pallet_type: str = column("Pallet type")
    transport_cost: float = _price("Per pallet, in either direction")


class Plan(Table):
    """Pallets to call off and to return. A period and lane without a row has no moves."""

    period: int = column("Period")
    centre: str = column("Service centre", aliases=("center",))
    pallet_type: str = column("Pallet type", aliases=("type",))
    called_off: int = column("Fetched from the centre", unit="pallets", ge=0, le=10**12)
    returned: int = column("Sent back to it", unit="pallets", ge=0, le=10**12)


class Ledger(Table):
    """Each type's stock account. Closing = opening - scrapped + called off - returned + supply - served."""

    period: int = column("Period")
    pallet_type: str = column("Pallet type")
    opening: int = column("Stock at the start", unit="pallets")
    scrapped: int = column("Damaged and scrapped", unit="pallets")
    called_off: int = column("Fetched from all centres", unit="pallets")
    returned: int = column("Sent back to all centres", unit="pallets")
    supply: int = column("Empties freed", unit="pallets")
    demand: int = column("Empties needed", unit="pallets")
    unmet: int = column("Demand that is not served", unit="pallets")
    closing: int = column("Stock at the end", unit="pallets")
    overflow: int = column("Closing stock above the capacity", unit="pallets")
    below_safety: float = column("Closing stock missing from the safety stock", unit="pallets")
    safety_stock: float = column("The safety stock", unit="pallets")
    capacity: int = column("The capacity", unit="pallets")


class Costs(Table):
    """The costs of the plan and of the rules that it is compared with."""

    policy: str = column("plan, traditional, traditional_netted or green_rule")
    component: str = column("transport, handling, holding, shortage, damage, overflow or below_safety")
    cost: float = column("Over all periods and types", unit="currency")


class SafetyLevels(Table):
    """Safety levels, simulated under forecast error."""

    safety_level: float = column("From the opening stock (0) to the capacity (1)")
    mean_cost: float = column("Mean over the paths", unit="currency")
    fill_rate: float = column("Demand served, over all demand", unit="share")
    best: bool = column("Whether this level has the lowest mean cost")
