"""The scenario tree: the planning years of all futures.

A *planning year* is a node of the tree: one calendar year in one future. Wherever the model has arrays "by
year", or an index `year`, they run over these nodes. Without futures the tree is a chain, and a planning year
is a calendar year. A node's parent always comes before it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from ....schemas.errors import Fault
from .future_settings import Future

# Siblings' probabilities may miss 1 by this much, as three of 0.333 do. They are then scaled to it.
_PROBABILITY_TOLERANCE = 0.002
MOST_PLANNING_YEARS = 2000
COMMON = "common"
"""In the names of Pyomo variables, the years before any future is known."""


@dataclass(frozen=True)
class ScenarioTree:
    """Arrays by planning year."""

    parent: np.ndarray
    """-1 in the first calendar year."""
    calendar: np.ndarray
    """The calendar year, from 0."""
    probability: np.ndarray
    future: list[str | None]
    """The latest future that is known in it."""
    futures: Mapping[str, Future]
    """Those that begin within the horizon."""

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def horizon(self) -> int:
        return int(self.calendar.max()) + 1

    @cached_property
    def leaves(self) -> np.ndarray:
        """The last year of each way that the future can go."""
        return np.flatnonzero(self.calendar == self.horizon - 1)

    @cached_property
    def ancestors(self) -> np.ndarray:
        """By planning year and calendar year: the node on its path, up to itself, and -1 after that."""
        ancestors = np.full((len(self), self.horizon), -1)
        for year, parent in enumerate(self.parent):
            if parent >= 0:
                ancestors[year] = ancestors[parent]
            ancestors[year, self.calendar[year]] = year
        return ancestors

    @cached_property
    def lineage(self) -> np.ndarray:
        """By planning year and another: 1 if the other is on its path, itself included."""
        return (self.ancestors[:, self.calendar] == np.arange(len(self))).astype(float)

    def path(self, year: int) -> np.ndarray:
        return self.ancestors[year, : self.calendar[year] + 1]

    def before(self, years_back: int | np.ndarray) -> np.ndarray:
        """By planning year, and then as `years_back` is: the node so many years earlier, or -1."""
        earlier = np.subtract.outer(self.calendar, years_back)
        rows = np.arange(len(self)).reshape(-1, *[1] * np.ndim(years_back))
        return np.where(earlier >= 0, self.ancestors[rows, earlier.clip(min=0)], -1)

    def decisions(self, lead_time_years: int) -> np.ndarray:
        """For each planning year, the first of those that cannot be told from it when its builds are
        ordered.
        """
        known, first = self.before(lead_time_years), {}
        return np.array(
            [first.setdefault(key, year) for year, key in enumerate(zip(self.calendar, known, strict=True))]
        )

    def within(self, future: str | None) -> np.ndarray:
        """By planning year: whether that future has come."""
        return np.array([future in self._heritage(each) for each in self.future])

    def growth(self, rate: float, own_rate: Callable[[Future], float | None] = lambda _: None) -> np.ndarray:
        """The factor on each planning year, from 1 in the first. A future's `own_rate` holds from its first
        year on, so that year is already that much above the year before.
        """
        rates: dict[str | None, float] = {None: rate}
        for name in self.futures:
            given = (own_rate(self.futures[each]) for each in self._heritage(name) if each is not None)
            rates[name] = next((each for each in given if each is not None), rate)
        factors = (1 + rate) ** self.calendar.astype(float)
        if any(each != rate for each in rates.values()):
            for year in np.flatnonzero(self.parent >= 0):
                factors[year] = factors[self.parent[year]] * (1 + rates[self.future[year]])
        return factors

    def along(self, leaf: int) -> "ScenarioTree":
        """The chain that ends at a leaf, as if it were certain."""
        path = self.path(leaf)
        future = [self.future[year] for year in path]
        return replace(
            self,
            parent=np.arange(len(path)) - 1,
            calendar=self.calendar[path],
            probability=np.ones(len(path)),
            future=future,
        )

    def key(self, year: int) -> tuple[int | str, ...]:
        """A planning year as the Pyomo model's indices have it."""
        number = int(self.calendar[year]) + 1
        return (number, self.future[year] or COMMON) if self.futures else (number,)

    def in_words(self, year: int) -> str:
        future = self.future[year]
        return f"year {self.calendar[year] + 1}" + (f" of the future {future!r}" if future else "")

    def distance(self, year: int, other: int) -> int:
        """The steps from one planning year to the other."""
        return int(np.abs(self.lineage[year] - self.lineage[other]).sum())

    def _heritage(self, future: str | None) -> Iterator[str | None]:
        """A future, its parent and so on, and last None."""
        while future is not None:
            yield future
            future = self.futures[future].parent
        yield None


def build_tree(futures: Mapping[str, Future], horizon: int) -> ScenarioTree:
    """From futures without faults. Each future's years follow each other."""
    kept = {name: each for name, each in futures.items() if each.first_year <= horizon}
    children, nodes = _children(kept), []
    waiting: list[tuple[str | None, int, int, float]] = [(None, 0, -1, 1.0)]
    while waiting:
        name, start, parent, probability = waiting.pop()
        own = children.get(name, [])
        end = kept[own[0]].first_year - 1 if own else horizon
        for calendar in range(start, end):
            nodes.append((parent, calendar, probability, name))
            parent = len(nodes) - 1
        total = sum(kept[each].probability for each in own)
        waiting += [
            (each, end, parent, probability * kept[each].probability / total) for each in reversed(own)
        ]
    parents, calendars, probabilities, names = zip(*nodes, strict=True)
    return ScenarioTree(np.array(parents), np.array(calendars), np.array(probabilities), list(names), kept)


def _children(futures: Mapping[str, Future]) -> dict[str | None, list[str]]:
    children = defaultdict(list)
    for name, future in futures.items():
        children[future.parent].append(name)
    return children


def tree_faults(futures: Mapping[str, Future], horizon: int) -> list[Fault]:
    faults = []
    for name, future in futures.items():
        key, seen, parent = f"futures.{name}", [name], future.parent
        while parent is not None and parent in futures and parent not in seen:
            seen.append(parent)
            parent = futures[parent].parent
        if future.parent is not None and future.parent not in futures:
            near = "".join(f", such as {each!r}" for each in get_close_matches(future.parent, futures, n=1))
            faults.append(
                Fault(
                    f"{key}.parent", f"there is no future {future.parent!r}", f"Name one of the futures{near}"
                )
            )
        elif parent == name:
            faults.append(
                Fault(f"{key}.parent", f"{' > '.join([*seen, name])} is a circle", "Remove one parent")
            )
        elif future.parent is not None and future.first_year < (least := futures[future.parent].first_year):
            faults.append(
                Fault(f"{key}.first_year", f"it is before that of its parent, {least}", "Make it later")
            )
        for part in ("new_loads", "new_plant"):
            if early := [
                each.first_year for each in getattr(future, part) if 1 < each.first_year < future.first_year
            ]:
                problem = f"year {early[0]} is before the future's first year, {future.first_year}"
                faults.append(Fault(f"{key}.{part}", problem, "Make it later, or move it out of the future"))
    for siblings in _children(futures).values():
        place = ", ".join(f"futures.{name}" for name in siblings)
        if len({futures[name].first_year for name in siblings}) > 1:
            faults.append(
                Fault(
                    place,
                    "they have the same parent, but not the same first_year",
                    "Give them one year, or nest the later ones",
                )
            )
        if abs((total := sum(futures[name].probability for name in siblings)) - 1) > _PROBABILITY_TOLERANCE:
            cure = "Make them add up to 1. A probability is that given the parent"
            faults.append(Fault(place, f"their probabilities add up to {total:g}", cure))
    if not faults and (size := len(build_tree(futures, horizon))) > MOST_PLANNING_YEARS:
        problem = f"they make {size:,} planning years, and the most is {MOST_PLANNING_YEARS:,}"
        faults.append(Fault("futures", problem, "Use fewer futures, or let them part later"))
    return faults
