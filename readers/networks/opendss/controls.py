"""A circuit's regulator and capacitor controls, in volts and ohms of the primary."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ....schemas.phases import EARTH
from ..case import Case, TapControl
from ..phase_case import PhaseCase, leg_nodes
from .tokens import is_yes
from .values import is_delta, numbers, winding_connections

Row = dict[str, Any]

_MEASURES = {"current": "current", "voltage": "voltage", "kvar": "kvar", "powerfactor": "power_factor"}
_MEASURES["pf"] = "power_factor"
_BETWEEN_PHASES_PU = 1.4


class Controls:
    def __init__(self, case: Case, phases: PhaseCase, built: dict[str, Any]) -> None:
        self.case, self.phases, self.built = case, phases, built
        self.rows = {f"{each['class']}.{each['name']}".lower(): each for each in built["elements"]}
        self.node = {node: number for number, node in enumerate(phases.nodes)}
        self.banks: dict[str, list[int]] = {}
        self.place = {each.name.lower(): number for number, each in enumerate(phases.elements)}

    def split_banks(self) -> None:
        """Make each step of a switched bank an element. A bank whose control is not run keeps those that are
        in.
        """
        elements, built = self.phases.elements, self.built
        for row in built["CapControl"]:
            name = row["Capacitor"].lower().removeprefix("capacitor.")
            if (place := self.place.get(f"capacitor.{name}")) is None:
                continue
            label, bank = f"CapControl.{row['name']}", elements[place]
            if name in self.banks:
                self.case.note(label, None, "it is not run, because its capacitor has another control")
                continue
            sums = [
                np.array(each).view(complex).reshape(bank.admittance.shape).T
                for each in built["step_admittances"][name]
            ]
            sums.insert(0, 0 * sums[0])
            is_known = row["Type"].lower() in _MEASURES and row["Element"].lower() in self.place
            if not built["has_controls"] or not is_known or bank.kind != "shunt":
                bank.admittance, self.banks[name] = sums[built["settled_steps"][name]], []
                if built["has_controls"]:
                    text = (
                        "this control is not run; its capacitor stays as OpenDSS's own power flow leaves it"
                    )
                    self.case.note(label, None, text)
                continue
            bank.admittance, *further = np.diff(sums, axis=0)
            self.banks[name] = [place, *range(len(elements), len(elements) + len(further))]
            elements += [replace(bank, admittance=each) for each in further]
            with self.case.reading(label):
                self.phases.capacitors.append(self._capacitor(row, name))

    def add(self) -> None:
        if not self.built["has_controls"]:
            if self.built["RegControl"] or self.built["CapControl"]:
                self.case.note(None, None, "The circuit sets controlmode=off, so no tap or capacitor moves")
            return
        branches, held = {each.name: each for each in self.case.branches}, set()
        for row in self.built["RegControl"]:
            label, taps = f"RegControl.{row['name']}", self.built["taps"].get(row["name"])
            if taps is None:
                text = "this control is not run; its tap stays as OpenDSS's own power flow leaves it"
                self.case.note(label, None, text)
                continue
            place = self.place.get(f"transformer.{taps['transformer']}")
            if place is None or not int(row["MaxTapChange"]) or not taps["count"]:
                continue
            if (place, taps["winding"]) in held:
                self.case.note(label, None, "it is not run, because its winding has another control")
                continue
            held.add((place, taps["winding"]))
            with self.case.reading(label):
                self.phases.regulators.append(regulator := self._regulator(row, taps, place))
                if branch := branches.get(self.phases.elements[place].branch or ""):
                    branch.control = self._equivalent(regulator, branch.ratio, branch.to_bus, branch.control)

    def _equivalent(
        self, own: Row, ratio: float, fed_bus: str, known: TapControl | None
    ) -> TapControl | None:
        """The balanced equivalent holds the set point at the fed bus, without line drop compensation."""
        phases, element = self.phases, self.phases.elements[own["element"]]
        tapped_bus, sensing_bus = (
            phases.nodes[max(element.terminal(own[key]))][0] for key in ("tapped_terminal", "terminal")
        )
        start, end = own["sensed"][:2]
        if (
            known
            or sensing_bus != fed_bus
            or not (volts := abs(np.subtract(*phases.no_load_volts[[start, end]])))
        ):
            return known
        base_volts = phases.base_volts[phases.nodes[start][0]]
        base_volts *= 3**0.5 if volts > _BETWEEN_PHASES_PU * base_volts else 1
        alike = [
            each["tap"] for each in self.built["taps"].values() if self._branch_of(each) == element.branch
        ]
        taps = np.arange(own["lowest_tap"], own["highest_tap"] + own["step"] / 2, own["step"]) / np.mean(
            alike
        )
        ratios = sorted((ratio / taps if tapped_bus == fed_bus else ratio * taps).tolist())
        target_pu, dead_band_pu = (round(each / base_volts, 6) for each in own["ahead"][:2])
        if not 0.5 < target_pu < 1.5:
            raise ValueError(f"it would hold {target_pu:.2f} pu, so its vreg or ptratio is wrong")
        return TapControl(ratios, tapped_bus == fed_bus, fed_bus, target_pu, dead_band_pu)

    def _branch_of(self, taps: Row) -> str | None:
        place = self.place.get(f"transformer.{taps['transformer']}")
        return None if place is None else self.phases.elements[place].branch

    def _bus_nodes(self, bus: str, count: int) -> list[int]:
        """Of a bus that is written as in `bus.2`."""
        name, *given = bus.lower().split(".")
        wanted = [*map(int, given), *range(len(given) + 1, count + 1)][:count]
        if any(number and (name, number) not in self.node for number in wanted):
            raise ValueError(f"it watches {bus}, which the circuit does not have")
        return [self.node[name, number] if number else EARTH for number in wanted]

    def _regulator(self, row: Row, taps: Row, place: int) -> Row:
        element, terminal = self.phases.elements[place], int(row["Winding"]) - 1
        transformer, count = self.rows[element.name.lower()], element.phases
        is_ring = is_delta(winding_connections(transformer["Conns"])[terminal])
        sensed = local = leg_nodes(element.terminal(terminal), count, is_ring)
        ratio = own_ratio = float(row["PTRatio"])
        ohms = ratio / float(row["CTPrim"])
        if row["Bus"]:
            nodes = self._bus_nodes(row["Bus"], 2 if is_ring else 1)
            sensed, ratio, ohms = [(nodes[0], nodes[1] if is_ring else EARTH)], float(row["RemotePTRatio"]), 0
        sensed, choice, first_phase = _chosen(sensed, row["PTPhase"])
        winding_volts = (
            1000 * numbers(transformer["kVs"])[terminal] / (3**0.5 if count > 1 and not is_ring else 1)
        )

        def settings(target: str, band: str, *compensation: str) -> list[float]:
            return [ratio * float(row[target]), ratio * float(row[band]) / 2] + [
                ohms * float(row[each]) for each in compensation
            ]

        reversal = "nothing"
        if not row["Bus"] and (is_yes(row["Cogen"]) or is_yes(row["Reversible"])):
            reversal = (
                "neutral" if is_yes(row["RevNeutral"]) else "cogeneration" if is_yes(row["Cogen"]) else "turn"
            )
        return {
            "name": row["name"],
            "element": place,
            "terminal": terminal,
            "tapped_terminal": taps["winding"] - 1,
            "raises": taps["winding"] - 1 == terminal,
            "tap": taps["tap"],
            "lowest_tap": taps["lowest"],
            "highest_tap": taps["highest"],
            "step": (taps["highest"] - taps["lowest"]) / taps["count"],
            "most_steps": int(row["MaxTapChange"]),
            "delay_s": float(row["Delay"]),
            "sensed": [node for pair in sensed for node in pair],
            "local": list(local[0]) if row["Bus"] else [],
            "choice": choice,
            "first_phase": first_phase,
            "base_volts": winding_volts * ratio / own_ratio,
            "limit_volts": own_ratio * float(row["VLimit"]) or math.inf,
            "ahead": settings("VReg", "Band", "R", "X", "LDC_Z"),
            "reverse": settings("RevVReg", "RevBand", "RevR", "RevX", "Rev_Z"),
            "reversal": reversal,
            "reversal_kw": float(row["RevThreshold"]),
        }

    def _capacitor(self, row: Row, name: str) -> Row:
        place, terminal = self.place[row["Element"].lower()], int(row["Terminal"]) - 1
        element, measure = self.phases.elements[place], _MEASURES[row["Type"].lower()]
        nodes, ratio = element.terminal(terminal)[: element.phases], float(row["PTRatio"])
        if row["VBus"] and measure != "voltage":
            nodes = self._bus_nodes(row["VBus"], 1)
        is_ring = (
            is_delta(self.rows[f"capacitor.{name}"]["Conn"]) and row["PTPhase"].isdecimal() and len(nodes) > 1
        )
        pairs = [
            (node, nodes[(phase + 1) % len(nodes)] if is_ring else EARTH) for phase, node in enumerate(nodes)
        ]
        sensed, choice, _ = _chosen(pairs, row["PTPhase"])
        first = terminal * len(element.nodes) // element.terminals
        conductors, current_choice = list(range(first, first + element.phases)), "mean"
        if measure == "current":
            conductors, current_choice, _ = _chosen(conductors, row["CTPhase"])
        settings = [float(row[key]) for key in ("OnSetting", "OffSetting")]
        if measure == "power_factor":
            settings = [each if each >= 0 else 2 + each for each in settings]
        scale = {"voltage": ratio, "current": float(row["CTRatio"])}.get(measure, 1)
        overrides = is_yes(row["VoltOverride"]) and measure != "voltage"
        bank_kvar = sum(numbers(self.rows[f"capacitor.{name}"]["kvar"]))
        return {
            "name": row["name"],
            "steps": self.banks[name],
            "steps_in": self.built["steps"][name],
            "measure": measure,
            "on_setting": scale * settings[0],
            "off_setting": scale * settings[1],
            "least_kvar": bank_kvar * float(row["pctMinkvar"]) / 100,
            "element": place,
            "conductors": conductors,
            "current_choice": current_choice,
            "sensed": [node for pair in sensed for node in pair],
            "choice": choice,
            "min_volts": ratio * float(row["VMin"]) if overrides else 0.0,
            "max_volts": ratio * float(row["VMax"]) if overrides else math.inf,
            "on_delay_s": float(row["Delay"]),
            "off_delay_s": float(row["DelayOff"]),
        }


def _chosen(by_phase: list[Any], setting: str) -> tuple[list[Any], str, int]:
    """The phases that a control watches, what it takes of them, and the place of the first."""
    if setting.isdecimal():
        place = int(setting) - 1 if 0 < int(setting) <= len(by_phase) else 0
        return [by_phase[place]], "mean", place
    return by_phase, setting.lower() if setting.lower() in ("max", "min") else "mean", 0
