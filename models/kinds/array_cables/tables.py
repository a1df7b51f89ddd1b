"""The input and result tables of an array-cables study."""

from ....schemas.tables import Table, column

_MAX_COORDINATE_M = 1e8
_MAX_PRICE = 1e9


class Nodes(Table):
    """Turbines and substations, placed in metres or by latitude and longitude."""

    node: str = column("Id", aliases=("id", "name"))
    kind: str = column("turbine or substation", aliases=("type",))
    x_m: float = column(
        "Easting",
        unit="m",
        aliases=("x", "easting"),
        nullable=True,
        ge=-_MAX_COORDINATE_M,
        le=_MAX_COORDINATE_M,
    )
    y_m: float = column(
        "Northing",
        unit="m",
        aliases=("y", "northing"),
        nullable=True,
        ge=-_MAX_COORDINATE_M,
        le=_MAX_COORDINATE_M,
    )
    lat: float = column("Latitude on WGS 84", aliases=("latitude",), nullable=True, ge=-90, le=90)
    lon: float = column("Longitude", aliases=("longitude", "lng", "long"), nullable=True, ge=-180, le=360)
    max_feeders: int = column("Most cables that may end at this substation", nullable=True, ge=0)
    farm: str = column("In a table of several farms, the one that the row belongs to", nullable=True)


class CableTypes(Table):
    """The cables on offer."""

    cable_type: str = column("Name", aliases=("type", "name"))
    max_turbines: int = column("Most turbines that it carries", aliases=("max_load",), ge=1)
    resistance_ohm_km: float = column("Of one phase", unit="ohm/km", nullable=True, ge=0, le=1000)
    price_eur_m: float = column("Price of a metre", aliases=("price_per_m",), gt=0, le=_MAX_PRICE)
    install_eur_m: float = column(
        "Laying a metre", aliases=("install_per_m",), default=0, ge=0, le=_MAX_PRICE
    )
    fixed_loss_eur_m: float = column(
        "Lifetime value of a metre's losses that do not depend on the load",
        aliases=("fixed_loss_per_m",),
        default=0,
        ge=0,
        le=_MAX_PRICE,
    )
    cable_set: str = column("In a table of several sets, the one that the row belongs to", nullable=True)


class PriceList(Table):
    """Ready prices. A load takes the cheapest row that can carry it."""

    max_load: int = column("Most turbines that this price holds for", aliases=("load", "max_turbines"), ge=1)
    price_eur_m: float = column(
        "Whole cost of a metre", aliases=("price_per_m", "lifetime_eur_m"), gt=0, le=_MAX_PRICE
    )
    capex_eur_m: float = column(
        "The part of it that is investment", aliases=("capex_per_m",), nullable=True, gt=0, le=_MAX_PRICE
    )
    cable_type: str = column("Name of the cable", nullable=True)
    cable_set: str = column("In a table of several lists, the row's", aliases=("instance",), nullable=True)


class WindScenarios(Table):
    """How often a turbine gives which current."""

    probability: float = column("Share of the year", ge=0, le=1)
    current_a: float = column("Current of one turbine, as a root mean square", unit="A", ge=0, le=1e5)
    wind_speed_ms: float = column("Mean wind speed at the hub, if known", unit="m/s", nullable=True, ge=0)


class Plan(Table):
    """Where each turbine's cable goes."""

    from_node: str = column("The turbine", aliases=("from",))
    to_node: str = column("The next node on its way to a substation", aliases=("to",))
    cable_type: str = column("The cable laid; if empty, the cheapest over the lifetime", nullable=True)


class Cables(Plan):
    """The cables of the layout."""

    load: int = column("Turbines behind the cable")
    length_m: float = column("Straight length", unit="m")
    investment: float = column(
        "Cable and laying; empty if a price list does not say", unit="currency", nullable=True
    )
    loss_value: float = column("Present value of its losses; empty likewise", unit="currency", nullable=True)
    lifetime_cost: float = column("Both together", unit="currency")
    loss_mwh: float = column("Ohmic losses in a year, if the wind is known", unit="MWh", nullable=True)


class InvestmentOnlyCables(Cables):
    """The layout and cable types of least investment, priced with their losses."""


class PlacedNodes(Table):
    """The nodes, at the positions in metres that the plan rests on."""

    node: str = column("Id")
    kind: str = column("turbine or substation")
    x_m: float = column("Easting", unit="m")
    y_m: float = column("Northing", unit="m")
    lat: float = column("Latitude, if given", nullable=True)
    lon: float = column("Longitude, if given", nullable=True)
    max_feeders: int = column("A substation's limit, if it has one", nullable=True)


class LoadPrices(Table):
    """For each load, the cable that is cheapest over the lifetime, and what a metre of it costs."""

    load: int = column("Turbines behind the cable")
    cable_type: str = column("The cable")
    investment_per_m: float = column("Cable and laying", unit="currency/m", nullable=True)
    loss_value_per_m: float = column("Present value of the losses", unit="currency/m", nullable=True)
    lifetime_cost_per_m: float = column("Both together", unit="currency/m")
