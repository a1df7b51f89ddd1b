"""Parses the part of MATLAB that case files use: matrices, arithmetic and assignments. Nothing is run."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...schemas.errors import Fault, InputError
from ..messages import quoted

_TOKEN = re.compile(
    r"""(?P<skip>(?:^[ \t]*%\{[ \t]*\n(?s:.*?)%\}|[ \t\xa0]|\.\.\..*\n|[%\#].*))
    |(?P<number>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?)
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>(?<![\w)\]])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<sign>\.[*/^]|.|\n)""",
    re.VERBOSE | re.MULTILINE,
)
_FUNCTIONS: dict[str, Callable] = {
    **{"sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OPERATORS: dict[str, tuple[int, Callable]] = {
    **{"+": (1, np.add), "-": (1, np.subtract), "^": (3, np.power), ".^": (3, np.power)},
    **{"*": (2, np.multiply), ".*": (2, np.multiply), "/": (2, np.divide), "./": (2, np.divide)},
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_MAX_CELLS = 5_000_000


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    after_space: bool


def _tokens(text: str) -> Iterator[_Token]:
    line, spaced = 1, False
    for match in _TOKEN.finditer(text + "\n"):
        if match.lastgroup != "skip":
            yield _Token(match.lastgroup or "", match[0], line, spaced)
        spaced = match.lastgroup == "skip"
        line += match[0].count("\n")


class Script:
    """The variables that a case file assigns.

    Any statement other than an assignment is refused, because it might change their values.
    """

    def __init__(self, name: str, text: str, indices: Mapping[str, Mapping[str, int]]) -> None:
        self.name, self._indices, self._struct = name, indices, "mpc"
        self._values = {key: np.array([[value]]) for key, value in _CONSTANTS.items()}
        self._lines: dict[str, list[int]] = {}
        self._row_lines: list[int] = []
        self._tokens, self._position = list(_tokens(text)), 0
        while self._position < len(self._tokens):
            try:
                with np.errstate(all="ignore"):
                    self._statement()
            except (ValueError, IndexError, RecursionError) as error:
                line = self._tokens[min(self._position, len(self._tokens)) - 1].line
                source = quoted([*text.split("\n"), ""][line - 1].strip())
                reason = error if isinstance(error, ValueError) else "it is incomplete or out of range"
                cure = "Correct it, or write the case with plain numbers by MATPOWER's savecase"
                raise InputError(
                    Fault(f"{name}, row {line}", f"{source} cannot be read: {reason}", cure)
                ) from None

    def field(self, name: str) -> np.ndarray | None:
        return self._values.get(f"{self._struct}.{name}")

    def lines(self, name: str) -> list[int]:
        """The line on which each row of a field was written."""
        return self._lines[f"{self._struct}.{name}"]

    def _peek(self, ahead: int = 0) -> _Token:
        return self._tokens[self._position + ahead]

    def _next(self) -> _Token:
        self._position += 1
        return self._peek(-1)

    def _take(self, *texts: str) -> bool:
        found = self._peek().text in texts
        self._position += found
        return found

    def _expect(self, *texts: str) -> None:
        if (token := self._next()).text not in texts:
            raise ValueError(f"{quoted(token.text)} is not expected here")

    def _until(self, closing: str) -> list[str]:
        names = []
        while (token := self._next()).text != closing:
            names += [token.text] if token.kind == "name" or token.text == "~" else []
        return names

    def _statement(self) -> None:
        token = self._next()
        if token.text in ("\n", ";", ",", "end", "endfunction"):
            return
        if token.text == "return":
            self._position = len(self._tokens)
        elif token.text == "function":
            self._struct = self._until("\n")[0]
        elif token.text == "define_constants":
            for constants in self._indices.values():
                self._define(dict(constants))
        elif token.text == "[":
            names = self._until("]")
            self._expect("=")
            if (function := self._next().text) not in self._indices and function != "idx_cost":
                raise ValueError(f"the function {function} is not known")
            self._define(dict(zip(names, self._indices.get(function, {}).values(), strict=False)))
        elif token.kind == "name" and self._peek().text in ("=", "("):
            self._assignment(token)
            self._expect("\n", ";", ",")
        else:
            raise ValueError("only assignments are read")

    def _define(self, constants: dict[str, int]) -> None:
        self._values |= {name: np.array([[float(value)]]) for name, value in constants.items()}

    def _assignment(self, target: _Token) -> None:
        if self._take("("):
            matrix = self._known(target.text)
            cells = self._subscripts(matrix)
            self._expect("=")
            matrix[cells] = self._expression()
            return
        self._expect("=")
        if self._take("{"):
            self._until("}")
        elif self._peek().kind == "text":
            self._next()
        else:
            value = self._values[target.text] = self._expression().copy()
            written = len(self._row_lines) == len(value)
            self._lines[target.text] = self._row_lines if written else [target.line] * len(value)

    def _known(self, name: str) -> np.ndarray:
        if name not in self._values:
            raise ValueError(f"{name} is not known")
        return self._values[name]

    def _subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        axes = []
        for size, closing in zip(matrix.shape, ",)", strict=True):
            self._values["end"] = np.array([[float(size)]])
            numbers = np.arange(1, size + 1) if self._take(":") else self._expression().ravel()
            if self._take(":"):
                numbers = np.arange(numbers.item(), min(self._expression().item(), size + 1) + 1)
            if not np.isin(numbers, np.arange(1, size + 1)).all():
                raise ValueError("an index is outside the matrix")
            axes.append(numbers.astype(int) - 1)
            self._expect(closing)
        _check_size(len(axes[0]) * len(axes[1]))
        return np.ix_(*axes)

    def _expression(self, binding: int = 1, in_matrix: bool = False) -> np.ndarray:
        left = self._operand(in_matrix)
        while (sign := self._peek()).text in _OPERATORS and _OPERATORS[sign.text][0] >= binding:
            # In a matrix, `1 -2` is two cells, while `1 - 2` and `1-2` are one.
            if in_matrix and sign.text in "+-" and sign.after_space and not self._peek(1).after_space:
                break
            strength, function = _OPERATORS[self._next().text]
            right = self._expression(strength + 1, in_matrix)
            single = {"*": min(left.size, right.size), "/": right.size, "^": left.size * right.size}
            if single.get(sign.text, 1) != 1:
                raise ValueError("matrix algebra is not read")
            _check_size(np.broadcast(left, right).size)
            left = function(left, right)
        return left

    def _operand(self, in_matrix: bool) -> np.ndarray:
        token = self._next()
        if token.kind == "number":
            return np.array([[float(token.text)]])
        if token.text in ("+", "-"):
            return self._expression(3, in_matrix) * (-1 if token.text == "-" else 1)
        if token.text == "[":
            return self._matrix()
        if token.text == "(" or (token.text in _FUNCTIONS and self._take("(")):
            value = self._expression()
            self._expect(")")
            return _FUNCTIONS.get(token.text, np.asarray)(value)
        if token.kind != "name":
            raise ValueError(f"{quoted(token.text)} is not expected here")
        value = self._known(token.text)
        if not (in_matrix and self._peek().after_space) and self._take("("):
            return value[self._subscripts(value)]
        return value

    def _matrix(self) -> np.ndarray:
        rows, lines, row = [], [], []
        while True:
            if self._peek().text not in ("\n", ";", "]"):
                if not self._take(","):
                    row.append(self._expression(in_matrix=True).item())
                continue
            end = self._next()
            if row:
                if rows and len(row) != len(rows[0]):
                    raise ValueError(f"it has {len(row)} cells, and the first row has {len(rows[0])}")
                rows.append(row)
                lines.append(end.line)
                row = []
            if end.text == "]":
                self._row_lines = lines
                return np.array(rows, ndmin=2)


def _check_size(cells: int) -> None:
    if cells > _MAX_CELLS:
        raise ValueError(f"a matrix has more than {_MAX_CELLS:,} cells")
