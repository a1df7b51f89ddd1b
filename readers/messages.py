"""Wording that the readers' faults share."""

from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches

from ..schemas.errors import Fault
from ..schemas.secrets import hide_secrets

_SHOWN_ROWS = 10


def quoted(text: object) -> str:
    """A user's text, shortened, with control characters escaped."""
    text = hide_secrets(str(text)[:2000])
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listing(names: Iterable[object], most: int = 20) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def suggestion(word: str, known: Iterable[str]) -> str | None:
    by_lower = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    near = near or [name for name in by_lower if word and name.startswith(word.lower() + "_")]
    return f"Perhaps you mean {quoted(by_lower[near[0]])}" if near else None


def option(name: str, value: str = "") -> str:
    """Name a history option both as a flag of `ingest` and as a key of a study."""
    return f"--{name.replace('_', '-')}{' ' + value if value else ''} (in a study: {name})"


def row_faults(
    file: str, rows: Iterable[Sequence], count: int, problem: Callable[..., str], cure: str
) -> list[Fault]:
    """One fault for each of the first few bad rows, and one more that counts the rest.

    Each of `rows` is `(row number, *details)`, and `problem` words the details. `count` is the number of bad
    rows in all.
    """
    faults = [
        Fault(f"{file}, row {number}", problem(*details), cure)
        for _, (number, *details) in zip(range(_SHOWN_ROWS), rows, strict=False)
    ]
    if count > _SHOWN_ROWS:
        faults.append(Fault(file, f"{count - _SHOWN_ROWS:,} more rows have the same fault", cure))
    return faults
