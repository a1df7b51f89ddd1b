"""The two ways in which work is refused: bad input, and a run that cannot finish."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, what it is, and what to do about it."""

    place: str
    problem: str
    cure: str

    def __str__(self) -> str:
        return f"{self.place}: {self.problem}. {self.cure}."


class InputError(Exception):
    """Bad input, with every fault that was found. Trying again cannot help."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class RunError(Exception):
    """A run that cannot give a trustworthy plan, with the reason in words."""


def refuse(faults: Iterable[Fault]) -> None:
    """Raise all the faults at once, if there are any."""
    if found := list(dict.fromkeys(faults)):
        raise InputError(*found)
