"""The input, plan and result tables of a rack consolidation study."""

from ....schemas.tables import Table, column


class Cells(Table):
    """The cells of a one-sided rack."""

    cell: str = column("Cell id", unique=True)
    column_: int = column("1 is next to the in/out point", alias="column", ge=1, le=1_000_000)
    level: int = column("1 is the floor", ge=1, le=1000)
    fill_pct: int = column("Share of the cell in use, rounded up to whole per cent", unit="%", ge=0, le=100)


class Plan(Table):
    """Which load goes onto which."""

    from_cell: str = column("The cell that is freed")
    to_cell: str = column("The cell that takes its load")


class Moves(Table):
    """Which load goes onto which, quickest move first."""

    move: int = column("Place in the order of work, from 1")
    from_cell: str = column("The cell that is freed")
    to_cell: str = column("The cell that takes its load")
    moved_pct: int = column("The load that moves", unit="%")
    resulting_pct: int = column("Fill of the receiving cell after this move", unit="%")
    time_s: float = column("Forklift time of the move", unit="s")
    elapsed_s: float = column("Forklift time up to the end of the move", unit="s")


class Fills(Table):
    """Every cell before and after the moves."""

    cell: str = column("Cell id")
    rack_column: int = column("1 is next to the in/out point")
    level: int = column("1 is the floor")
    before_pct: int = column("Fill before the moves", unit="%")
    after_pct: int = column("Fill after the moves", unit="%")


class Baselines(Table):
    """What the rules of Rim and Lim (2011) achieve on the same rack."""

    method: str = column("HC2, HC3, HGQa or HGQb")
    cells_freed: int = column("Fewer than asked if the rule gets stuck")
    time_s: float = column("Forklift time", unit="s")


class Curve(Table):
    """The least forklift time for each number of cells, at two loads a cell. For GQ and GT."""

    cells_freed: int = column("Number of cells")
    time_s: float = column("Time of the best plan found", unit="s")
    bound_s: float = column("No plan is quicker", unit="s")
    hgqa_s: float = column("Time by the rule HGQa, unless it gets stuck", unit="s", nullable=True)
    hgqb_s: float = column("Time by the rule HGQb", unit="s")
