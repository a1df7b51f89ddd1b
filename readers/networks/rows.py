"""One element of a network file, whose cells may be numbers, or text as a spreadsheet holds them."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ..messages import quoted

_EMPTY = {"", "null", "nan", "none", "<na>"}
_TRUTH = {"true": True, "1": True, "wahr": True, "false": False, "0": False, "falsch": False}


def as_id(value: Any) -> str:
    """An id as text. Spreadsheets and pandas turn the id 1 into 1.0."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(value))


def _is_empty(value: Any) -> bool:
    return value is None or value != value or (isinstance(value, str) and value.strip().lower() in _EMPTY)


class Row:
    """Each method raises a `ValueError` that names the column if a cell is missing or does not fit."""

    def __init__(self, label: str, cells: Mapping[str, Any]) -> None:
        self.label, self.columns = label, cells.keys()
        self.cells = {key: value for key, value in cells.items() if not _is_empty(value)}

    def __contains__(self, key: str) -> bool:
        return key in self.cells

    def _cell(self, key: str) -> Any:
        if key not in self.cells:
            raise ValueError(f"{key} is missing")
        return self.cells[key]

    def text(self, key: str, default: str | None = None) -> str:
        return default if default is not None and key not in self else as_id(self._cell(key))

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and key not in self:
            return default
        value = self._float(key)
        if not math.isfinite(value):
            raise ValueError(f"{key} is {value}")
        return value

    def optional(self, key: str) -> float | None:
        """None if the cell is empty or infinite."""
        return value if key in self and math.isfinite(value := self._float(key)) else None

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) <= 0:
            raise ValueError(f"{key} is {value:g}, and must be above 0")
        return value

    def pair(self, real: str, imaginary: str, default: float | None = None) -> complex:
        return complex(self.number(real, default), self.number(imaginary, default))

    def flag(self, key: str, default: bool | None = None) -> bool:
        if default is not None and key not in self:
            return default
        if (truth := _TRUTH.get(self.text(key).lower())) is None:
            raise ValueError(f"{key} is {quoted(self.cells[key])}, and must be true or false")
        return truth

    def _float(self, key: str) -> float:
        value = self._cell(key)
        try:
            return float(value.replace(",", ".") if isinstance(value, str) else value)
        except (ValueError, TypeError):
            raise ValueError(f"{key} is {quoted(value)}, which is no number") from None
