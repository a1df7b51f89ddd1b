"""The input and result tables of plate cutting."""

from typing import Any

from ....schemas.tables import Table, column

MAX_MM = 50_000


def _size(description: str, **more: Any) -> Any:
    return column(description, unit="mm", ge=0.001, le=MAX_MM, **more)


def _price(description: str) -> Any:
    return column(description, unit="currency/kg", ge=0, le=1e9, nullable=True)


class Slabs(Table):
    """The stock of slabs and earlier leftovers."""

    slab: str = column("Slab")
    width_mm: float = _size("Shelves run along this side")
    height_mm: float = _size("Shelves are stacked along this side", aliases=("length_mm",))
    thickness_mm: float = _size("Thickness")
    grade: str = column("Material grade", nullable=True)
    purchase_price: float = _price("What a kg of it cost")
    book_price: float = _price("What a kg of it is worth today")
    quantity: int = column("Slabs of this sort", ge=0, le=1000, default=1)


class Items(Table):
    """The ordered blocks."""

    item: str = column("Item")
    width_mm: float = _size("Width")
    height_mm: float = _size("Height", aliases=("length_mm",))
    thickness_mm: float = _size("Thickness")
    grade: str = column("Material grade", nullable=True)
    quantity: int = column("Blocks of this sort", ge=0, le=10**6, default=1)
    may_rotate: bool = column("Whether width and height may swap", nullable=True)


class WeightClasses(Table):
    """The share of its purchase price that a piece keeps."""

    from_kg: float = column("The class's least weight", unit="kg", ge=0)
    value_share: float = column("Share of the purchase price", unit="share", ge=0, le=1)


class Plan(Table):
    """One row for each block. Shelves lie in the order of their numbers, and blocks in that of their rows."""

    item: str = column("Item")
    slab: str = column("Slab")
    shelf: int = column("Shelf of that slab", ge=0)
    turned: bool = column("Whether the item's height lies along the slab's width", default=False)


class Cuts(Plan):
    """Where each block is cut."""

    x_mm: float = column("From the slab's left edge", unit="mm")
    y_mm: float = column("From the slab's lower edge", unit="mm")
    width_mm: float = column("As it lies", unit="mm")
    height_mm: float = column("As it lies", unit="mm")
    thickness_mm: float = column("Thickness", unit="mm")


class Pieces(Table):
    """What remains of the slabs that are cut, apart from the chips."""

    slab: str = column("Slab")
    place: str = column("top (of the slab), end (of a shelf), above or under (an item)")
    x_mm: float = column("From the slab's left edge", unit="mm")
    y_mm: float = column("From the slab's lower edge", unit="mm")
    width_mm: float = column("Width", unit="mm")
    height_mm: float = column("Height", unit="mm")
    thickness_mm: float = column("Thickness", unit="mm")
    weight_kg: float = column("Weight", unit="kg")
    is_leftover: bool = column("False for scrap")
    value: float = column("What it is worth", unit="currency")


class UsedSlabs(Table):
    """The account of each slab that is cut."""

    slab: str = column("Slab")
    width_mm: float = column("Width", unit="mm")
    height_mm: float = column("Height", unit="mm")
    thickness_mm: float = column("Thickness", unit="mm")
    items_kg: float = column("Ordered blocks", unit="kg")
    leftover_kg: float = column("Pieces that go back into stock", unit="kg")
    scrap_kg: float = column("Scrap, with the chips", unit="kg")
    leftover_value: float = column("What the leftovers are worth", unit="currency")
    cost: float = column("Its part of the objective", unit="currency")


class Stock(Table):
    """Tomorrow's stock: the slabs that stay whole, and the leftovers. It can be read as a table of slabs."""

    slab: str = column("A leftover has its slab's name and a number")
    width_mm: float = column("Width", unit="mm")
    height_mm: float = column("Height", unit="mm")
    thickness_mm: float = column("Thickness", unit="mm")
    grade: str = column("Material grade", nullable=True)
    purchase_price: float = column("What a kg of it cost", unit="currency/kg")
    book_price: float = column("What a kg of it is worth", unit="currency/kg")
