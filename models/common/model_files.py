"""Writes a Pyomo model as an LP or MPS file whose row and column names people can read."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...schemas.errors import Fault, InputError, RunError

SUFFIXES = (".lp", ".mps")

MAX_INDEX_LENGTH = 40
MAX_NAME_LENGTH = 200
"""Solvers allow 255 characters. Pyomo adds 5 to a row's name, and a repeated name gets a number."""

# LP readers take these for a number or a keyword. Pyomo keeps the last for the objective's constant.
_MISREAD = re.compile(
    r"\d|inf|nan|e\d|(e|st|free|end|bounds?|bin(ary|aries)?|gen(erals?)?|integers?|semis?|sos\d?"
    r"|(min|max)(imum|imi[sz]e)?|subject|such|one_var_constant)$",
    re.IGNORECASE,
)


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(Fault(str(path), "the name does not say which format", "End it in .lp or .mps"))


def write_model_file(model: Any, path: Path) -> Path:
    """The file appears whole or not at all. Its suffix chooses the format."""
    check_suffix(path)
    title, suffix = model.name, path.suffix.lower()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=path.parent, prefix=".nightplan-") as scratch:
            draft = Path(scratch, f"model{suffix}")
            model.name = _ascii(title)  # It is written into the file's first line.
            model.write(str(draft), io_options={"labeler": _Names()})
            draft.replace(path)
    except OSError as error:
        raise RunError(f"{path} cannot be written: {error.strerror}.") from error
    finally:
        model.name = title
    return path


class _Names:
    """Names a component like its Pyomo name, as in `built(3,pv,Mill_Lane)`.

    Where two names would come out alike, even if only in letter case, the later one ends in `#2`.
    """

    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        self._uses: Counter[str] = Counter()

    def __call__(self, component: Any) -> str:
        if id(component) not in self._names:
            name = _path(component)[:MAX_NAME_LENGTH]
            name = f"_{name}" if _MISREAD.match(name) else name
            self._uses[name.lower()] += 1
            uses = self._uses[name.lower()]
            self._names[id(component)] = name if uses == 1 else f"{name}#{uses}"
        return self._names[id(component)]


def _path(component: Any) -> str:
    """The component's name and indices, after those of the blocks that hold it."""
    parent, block = component.parent_component(), component.parent_block()
    name = _ascii(parent.local_name)
    if parent.is_indexed():
        index = component.index()
        parts = index if isinstance(index, tuple) else (index,)
        name += f"({','.join(_ascii(str(part))[:MAX_INDEX_LENGTH] for part in parts)})"
    return name if block is None or block.parent_block() is None else f"{_path(block)}.{name}"


def _ascii(text: str) -> str:
    """Accents are dropped, other scripts become code points such as `u6771`, and punctuation becomes `_`."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("ß", "ss"))
        text = "".join(
            f"u{ord(letter):04x}" if letter.isalnum() and not letter.isascii() else letter
            for letter in letters
            if not unicodedata.combining(letter)
        )
    return re.sub(r"[^A-Za-z0-9_]+", "_", text) or "_"
