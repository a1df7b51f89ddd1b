"""The errors that Nightplan raises on purpose: bad input, and a run that cannot finish."""

from collections.abc import Iterable
from dataclasses import dataclass

from .secrets import hide_secrets


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, what it is, and what to do about it."""

    place: str
    problem: str
    cure: str

    def __post_init__(self) -> None:
        # A URL with a password may turn up wherever a user can type.
        for name in ("place", "problem", "cure"):
            object.__setattr__(self, name, hide_secrets(str(getattr(self, name))))

    def __str__(self) -> str:
        return f"{self.place}: {self.problem}. {self.cure}."


class NightplanError(Exception):
    """The base of `InputError` and `RunError`."""


class InputError(NightplanError):
    """Bad input, with every fault that was found. Trying again cannot help."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class RunError(NightplanError):
    """A run that cannot give a trustworthy plan, with the reason in words."""


def refuse(faults: Iterable[Fault]) -> None:
    """Raise all the faults at once, if there are any."""
    if found := list(dict.fromkeys(faults)):
        raise InputError(*found)
