"""A circuit's loads, generators, PV systems and storage, with their voltage laws and shapes."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from typing import Any

import numpy as np
import polars as pl

from ....schemas.phases import EARTH
from ..case import Case, Injection
from ..phase_case import Leg, PhaseCase, PhaseElement, VoltageLaw, leg_nodes
from .values import is_delta, numbers

Row = dict[str, Any]

_HOURS = 8760
# Shapes have no dates. They get those of a common year, and a study takes them as a typical year.
_FIRST_HOUR = datetime(2001, 1, 1, tzinfo=UTC)
_KINDS = {"Load": "load", "Generator": "generator", "PVSystem": "generator", "Storage": "storage"}
_DEAD_PU = 0.2
_SOLID_OHMS = 1e-6


def neutral_earthings(built: dict[str, Any]) -> Iterator[PhaseElement]:
    """The impedances through which loads earth their star points."""
    for row in built["injections"]:
        if float(row.get("RNeut", -1)) >= 0 and not is_delta(row["Conn"]) and row["nodes"][-1] != EARTH:
            ohms = complex(float(row["RNeut"]), float(row["XNeut"])) or _SOLID_OHMS
            nodes = np.array(row["nodes"][-1:])
            yield PhaseElement(f"Load.{row['name']}", "shunt", nodes, 1, 1, np.array([[1 / ohms]], complex))


def add_injections(case: Case, phases: PhaseCase, built: dict[str, Any]) -> None:
    profiles = _Profiles(case, built["shapes"])
    for row in built["injections"]:
        with case.reading(label := f"{row['class']}.{row['name']}"):
            if row["is_open"] or all(node == EARTH for node in row["nodes"]):
                case.note(label, None, "left out, because it is open or earthed")
            else:
                _add(case, phases, profiles, row, label)
    for name in built["other_controls"]:
        text = "this control is not run; what it controls keeps the power of OpenDSS's own power flow"
        case.note(name, None, text)
    for name in built["protection"]:
        case.note(name, None, "it stays as OpenDSS's own power flow leaves it, and trips in no other hour")
    if profiles.columns:
        hours = pl.datetime_range(_FIRST_HOUR, _FIRST_HOUR + timedelta(hours=_HOURS - 1), "1h", eager=True)
        case.profiles = pl.DataFrame({"time_utc": hours, **profiles.columns})


def _add(case: Case, phases: PhaseCase, profiles: "_Profiles", row: Row, label: str) -> None:
    bus = phases.nodes[max(row["nodes"])][0]
    rated_kva, scaling, law = _power(case, row, label, bus)
    count, is_ring = row["phases"], is_delta(row["Conn"])
    volts = 1000 * float(row["kV"]) / (3**0.5 if count in (2, 3) and not is_ring else 1)
    if not volts > 0:
        raise ValueError("its kV is not above 0")
    pairs = leg_nodes(row["nodes"], count, is_ring)
    if bus in phases.fed_buses:
        live = [
            pair for pair in pairs if abs(np.subtract(*phases.no_load_volts[list(pair)])) > _DEAD_PU * volts
        ]
        if len(live) < count:
            case.note(label, bus, "its power on phases that nothing feeds is left out")
        pairs, rated_kva = live, rated_kva * len(live) / count
    kind = _KINDS[row["class"]]
    drawn_kva = rated_kva * (-1 if kind == "generator" else 1)
    phases.legs += [Leg(len(case.injections), *pair, drawn_kva / len(pairs), volts, law) for pair in pairs]
    injection = Injection(
        label,
        bus,
        kind,
        rated_kva / 1000,
        name=row["name"],
        scaling=scaling,
        technology="pv" if row["class"] == "PVSystem" else "other",
        impedance_share=_share(law, 2),
        current_share=_share(law, 1),
    )
    case.injections.append(profiles.attached(injection, row))


def _share(law: VoltageLaw, power: int) -> complex:
    """For the balanced equivalent. An exponent becomes the shares with its slope and curvature at 1 pu."""

    def of(exponent: float, impedance: float, current: float) -> float:
        own = exponent * (exponent - 1) / 2 if power == 2 else exponent * (2 - exponent)
        return (impedance if power == 2 else current) + (1 - impedance - current) * own

    return complex(
        of(law.p_exponent, law.p_impedance_share, law.p_current_share),
        of(law.q_exponent, law.q_impedance_share, law.q_current_share),
    )


def _power(case: Case, row: Row, label: str, bus: str) -> tuple[complex, float, VoltageLaw]:
    """Its rated power in kVA, the factor on that as it was saved, and how it follows the voltage."""
    if row["class"] == "Load":
        is_scaled = row["Status"].lower().startswith("v")
        (p_kw, q_kvar), scaling = row["kva"], row["factor"] if is_scaled else 1
        return (
            complex(p_kw, q_kvar / (scaling or 1) if _has_fixed_q(row) else q_kvar),
            scaling,
            _load_law(row),
        )
    model, law = int(row.get("Model", 0)), VoltageLaw()
    if model in (1, 2) and not row["is_controlled"]:
        given = complex(*row["kva"])
        law = VoltageLaw(min_pu=float(row["VMinpu"]), max_pu=float(row["VMaxpu"]))
        law = law if model == 1 else VoltageLaw(p_impedance_share=1, q_impedance_share=1)
    elif row["drawn_kva"] is None:
        raise ValueError("its power follows from OpenDSS's own power flow, which has no solution")
    else:
        given = -complex(*row["drawn_kva"])
        if model > 2:
            case.note(
                label, bus, f"its model {model} is not run; it keeps the power of OpenDSS's own power flow"
            )
    if row["class"] == "Storage":
        return -given, 1, law
    if row["class"] == "Generator" or not (rated_kw := min(float(row["Pmpp"]), float(row["kVA"]))):
        return given, 1, law
    if given.real:
        return given * rated_kw / given.real, given.real / rated_kw, law
    return (given, 1, law) if given.imag else (rated_kw, 0, law)


def _has_fixed_q(row: Row) -> bool:
    """Neither a multiplier nor a shape acts on the reactive power of these models."""
    return row["class"] == "Load" and int(row["Model"]) in (6, 7)


def _load_law(row: Row) -> VoltageLaw:
    """OpenDSS's eight models."""
    model, zipv = int(row["Model"]), numbers(row["ZIPV"])
    law = VoltageLaw(min_pu=float(row["VMinpu"]), max_pu=float(row["VMaxpu"]), low_pu=float(row["VLowpu"]))
    if model == 8 and not np.allclose([sum(zipv[:3]), sum(zipv[3:6])], 1, atol=0.011):
        raise ValueError("the shares of its ZIPV do not add up to 1")
    changes: dict[int, dict[str, float]] = {
        2: {"p_impedance_share": 1, "q_impedance_share": 1},
        3: {"q_exponent": 2},
        4: {"p_exponent": float(row["CVRWatts"]), "q_exponent": float(row["CVRVars"])},
        5: {"p_current_share": 1, "q_current_share": 1},
        6: {"low_pu": 0},
        7: {"low_pu": 0, "q_impedance_share": 1},
    }
    if model == 8:
        names = ("p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share", "cutoff_pu")
        changes[8] = dict(zip(names, (zipv[place] for place in (0, 1, 3, 4, 6)), strict=True))
    return replace(law, **changes.get(model, {}))


class _Profiles:
    """The columns of `network_profiles`. Equal ones are kept once."""

    def __init__(self, case: Case, shapes: dict[str, Row]) -> None:
        self.case, self.columns, self._names = case, dict[str, np.ndarray](), dict[bytes, str]()
        self._shapes: dict[str, Row] = {
            name: each | {key: None if each[key] is None else np.array(each[key]) for key in "pq"}
            for name, each in shapes.items()
        }

    def attached(self, injection: Injection, row: Row) -> Injection:
        name, power_kva = (row["Yearly"] or row["Daily"]).lower(), 1000 * injection.power_mva
        if row.get("Status", "").lower().startswith("f"):
            if injection.kind == "load" and self._shapes:
                return replace(injection, p_profile=self._column("constant", np.ones(_HOURS)))
            if injection.kind == "load":
                text = "it has status=fixed, but in a study it follows the demand like the other loads"
                self.case.note(injection.label, injection.bus, text)
            return injection
        if not name or row["class"] == "Storage":
            if name or row["Duty"]:
                text = "its duty cycle or dispatch shape is not followed"
                self.case.note(injection.label, injection.bus, text)
            return injection
        shape = self._shapes[name]
        active, reactive = np.zeros(_HOURS) if shape["p"] is None else shape["p"], shape["q"]
        if shape["span_h"] < _HOURS or shape["span_h"] > _HOURS + 24:
            text = "is repeated through the year" if shape["span_h"] < _HOURS else "is cut to its first year"
            self.case.note(f"LoadShape.{name}", None, f"it {text}")
        if row["class"] == "PVSystem":
            factors, output_kw, output_kvar = np.array(row["outputs"]).T
            active, reactive = (np.interp(active, factors, each) for each in (output_kw, output_kvar))
        if shape["is_actual"] or row["class"] == "PVSystem":
            if (active.any() and not power_kva.real) or (
                reactive is not None and reactive.any() and not power_kva.imag
            ):
                text = "its saved power is zero in P or Q, so its shape gives it none of that"
                self.case.note(injection.label, injection.bus, text)
            active = active / (power_kva.real or 1)
            reactive = None if reactive is None or not power_kva.imag else reactive / power_kva.imag
        elif injection.scaling != 1:
            active, reactive = (
                active * injection.scaling,
                None if reactive is None else reactive * injection.scaling,
            )
        if _has_fixed_q(row):
            reactive = np.full(_HOURS, injection.scaling)
        return replace(
            injection,
            p_profile=self._column(name, active),
            q_profile=None if reactive is None else self._column(f"{name} (Q)", reactive),
        )

    def _column(self, name: str, values: np.ndarray) -> str:
        key = blake2b(values.astype(np.float32).tobytes()).digest()
        if key not in self._names:
            self._names[key] = f"shape/{name}" + f" #{len(self.columns)}" * (f"shape/{name}" in self.columns)
            self.columns[self._names[key]] = values
        return self._names[key]
