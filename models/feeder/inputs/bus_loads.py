"""Sums a feeder's elements into a few loads at each bus, so that the model does not grow with the meters."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from hashlib import blake2b

import numpy as np
import polars as pl

from ....schemas.tables import Table, column
from .elements import Element
from .profiles import DEMAND, FLAT, OWN_PROFILE
from .sources import SOURCES

BUS_LOADS = "bus_loads"
PHASE_LOADS = "phase_loads"
REVERSE_FLOW = "reverse_flow"
NEGATIVE_LOAD = "negative_load"

_NEGLIGIBLE = 1e-6  # of the peak of the loads that a part belongs to
_MOST_RATIO = 3.0  # of Q to P. Any more becomes a reactive load of its own


class BusLoads(Table):
    """The loads in year 1, each at the peak of its profile. An infeed's active power is negative."""

    name: str = column("Unique at its bus")
    bus: str = column("Bus id")
    p_kw: float = column("Active power", unit="kW")
    q_kvar: float = column("Reactive power", unit="kvar")
    profile: str = column("The profile that it follows")
    growth: str = column(
        "With demand, only by its bus's own rate, or not at all", isin=("demand", "own", "none")
    )
    curtailable: bool = column("For an infeed: whether the operator may turn it down")
    technology: str = column("For an infeed: wind or pv", nullable=True)


class Profiles:
    """Names each distinct shape once. Loads of the same shape share a profile."""

    def __init__(self, demand: np.ndarray) -> None:
        self.columns: dict[str, np.ndarray] = {}
        self._names = {self._key(np.ones_like(demand)): FLAT, self._key(demand): DEMAND}

    def name_of(self, values: np.ndarray, wanted: str) -> str:
        shape = values / values.max()
        name = self._names.setdefault(self._key(shape), OWN_PROFILE + wanted)
        if name == OWN_PROFILE + wanted:
            self.columns[name] = shape
        return name

    @staticmethod
    def _key(shape: np.ndarray) -> bytes:
        return blake2b((shape.astype(np.float32) + 0).tobytes()).digest()


def whole_load_kw(elements: list[Element], series: Mapping[str, np.ndarray]) -> np.ndarray:
    """What all loads draw in each hour. One that feeds in does not lower it."""
    sizes = defaultdict(float)
    for each in elements:
        if each.kind == "load" and each.p_kw and not _is_negative_load(each):
            sizes[each.p_series, np.sign(each.p_kw)] += each.p_kw
    return sum(((size * series[name]).clip(0) for (name, _), size in sizes.items()), 0 * series[FLAT])


def power_kw(loads: pl.DataFrame, rows: pl.DataFrame) -> np.ndarray:
    """What these `BusLoads` together draw in year 1, in each row of a table of hours or scenarios."""
    total = np.zeros(rows.height)
    for name, p_kw in loads.group_by("profile", maintain_order=True).agg(pl.col("p_kw").sum()).rows():
        total += p_kw * (1 if name == FLAT else rows[name].to_numpy())
    return total


def saved_loads(elements: list[Element]) -> pl.DataFrame:
    """The loads without any history: each follows demand, and plant is constant."""
    rows = []
    for (bus, group, curtailable), members in _groups(elements).items():
        p_kw, q_kvar = sum(each.p_kw for each in members), sum(each.q_kvar for each in members)
        if p_kw or q_kvar:
            rows.append(
                _row(bus, group, curtailable, "", p_kw, q_kvar, DEMAND if members[0].kind == "load" else FLAT)
            )
    return BusLoads.frame(rows)


def profiled_loads(
    elements: list[Element], series: Mapping[str, np.ndarray], profiles: Profiles, plain: bool
) -> pl.DataFrame:
    """Loads whose sum at each bus is that of the elements, in P and Q and in every hour.

    With `plain`, the loads follow the profile `demand` as they are.
    """
    rows = []
    for (bus, group, curtailable), members in _groups(elements).items():
        if plain and members[0].kind == "load":
            rows += saved_loads(members).rows()
            continue
        for part, p_kw, q_kvar, values in _parts(members, series):
            suffix = part if part != ("drawn" if group == "load" else "fed") else ""
            row = _row(bus, group, curtailable, suffix, p_kw * values.max(), q_kvar * values.max(), "")
            rows.append((*row[:4], profiles.name_of(values, f"{row[0]}@{bus}"), *row[5:]))
    return BusLoads.frame(rows)


def phase_loads(
    elements: list[Element], series: Mapping[str, np.ndarray], profiles: Profiles, plain: bool
) -> pl.DataFrame:
    """Rows of `BusLoads` for each element alone and at its own bus, since its phases are its own.

    They also have the file's `injections` that the element stands for, and whether it `is_metered`.
    """
    alone = [replace(each, bus=f"#{number}") for number, each in enumerate(elements)]
    rows = profiled_loads(alone, series, profiles, plain)
    own = [elements[int(key[1:])] for key in rows["bus"]]
    members = [[each.name] if each.measures is None else list(each.measures) for each in own]
    return rows.with_columns(
        pl.Series("bus", [each.bus for each in own], pl.String),
        pl.Series("injections", members, pl.List(pl.String)),
        pl.Series("is_metered", [each.measures is not None for each in own], pl.Boolean),
    )


def _is_negative_load(element: Element) -> bool:
    return element.kind == "load" and element.p_series == DEMAND and element.p_kw < 0


def _groups(elements: list[Element]) -> dict[tuple[str, str, bool], list[Element]]:
    """By bus, sort and whether it can be curtailed: the elements that are summed."""
    groups = defaultdict(list)
    for each in elements:
        group = (
            each.technology if each.kind != "load" else NEGATIVE_LOAD if _is_negative_load(each) else "load"
        )
        groups[each.bus, group, each.curtailable].append(each)
    return groups


def _row(
    bus: str, group: str, curtailable: bool, part: str, p_kw: float, q_kvar: float, profile: str
) -> tuple:
    if (group, part) == ("load", "fed"):
        return REVERSE_FLOW, bus, p_kw, q_kvar, profile, "none", False, None
    growth = {"load": "demand", NEGATIVE_LOAD: "own"}.get(group, "none")
    words = ["existing" * (growth == "none"), "uncontrolled" * (not curtailable), group, part]
    technology = group if group in SOURCES and p_kw < 0 else None
    return "_".join(filter(None, words)), bus, p_kw, q_kvar, profile, growth, curtailable, technology


def _parts(
    members: list[Element], series: Mapping[str, np.ndarray]
) -> Iterator[tuple[str, float, float, np.ndarray]]:
    """The members' power as non-negative series, each with its name, and its kW and kvar for a value of 1.

    What is drawn and what is fed in each take their mean ratio of Q to P. The rest of Q is two more series.
    """
    drawn, fed, reactive = np.zeros((3, len(series[FLAT])))
    drawn_kvarh = fed_kvarh = 0.0
    for each in (each for each in members if each.p_kw or each.q_kvar):
        own = series[each.p_series].clip(0) if _is_negative_load(each) else series[each.p_series]
        active = each.p_kw * own
        if each.q_series:
            own_reactive = each.q_kvar * series[each.q_series]
        else:
            own_reactive = each.q_kvar * (own.clip(0) if each.kind == "load" else own)
        drawn += active.clip(0)
        fed -= active.clip(max=0)
        reactive += own_reactive
        drawn_kvarh += own_reactive[active > 0].sum()
        fed_kvarh += own_reactive[active < 0].sum()
    least = _NEGLIGIBLE * max(drawn.max(), fed.max(), np.abs(reactive).max())
    for name, sign, values, kvarh in (("drawn", 1, drawn, drawn_kvarh), ("fed", -1, fed, fed_kvarh)):
        if values.max() > least:
            ratio = float(np.clip(kvarh / values.sum(), -_MOST_RATIO, _MOST_RATIO))
            reactive -= ratio * values
            yield name, sign, ratio, values
    for name, sign in (("inductive", 1), ("capacitive", -1)):
        if (values := (sign * reactive).clip(0)).max() > least:
            yield name, 0, sign, np.where(values > least * _NEGLIGIBLE, values, 0)
