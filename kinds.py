"""The public names with which another package writes a study kind. See docs/adding-a-study-kind.md."""

from .models.common.audit import mismatch, objective_objections
from .models.common.ids import repeated_ids, unknown_ids
from .schemas.errors import Fault, InputError, RunError, refuse
from .schemas.history import Series
from .schemas.kind import Backtest, StudyKind
from .schemas.outcome import Bounds, Kpi, Outcome, SolveContext, proven_status
from .schemas.page import Chart, Headline, Listing, Page, Section, StoredRun
from .schemas.settings import Label, Settings, StudyPath
from .schemas.study import Study, StudySettings
from .schemas.tables import SOURCE_ROW, NetworkFile, Table, TableFile, column

__all__ = [
    "SOURCE_ROW",
    "Backtest",
    "Bounds",
    "Chart",
    "Fault",
    "Headline",
    "InputError",
    "Kpi",
    "Label",
    "Listing",
    "NetworkFile",
    "Outcome",
    "Page",
    "RunError",
    "Section",
    "Series",
    "Settings",
    "SolveContext",
    "StoredRun",
    "Study",
    "StudyKind",
    "StudyPath",
    "StudySettings",
    "Table",
    "TableFile",
    "column",
    "mismatch",
    "objective_objections",
    "proven_status",
    "refuse",
    "repeated_ids",
    "unknown_ids",
]
