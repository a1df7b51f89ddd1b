"""The child process: has OpenDSS build a circuit from guarded commands, and describes it in JSON.

It is run as a script, and imports nothing of Nightplan. It reads the commands from standard input.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

_HOURS = 8760
_MOST_BYTES = 8 << 30
_SETTLING = "Set MaxIterations=200 MaxControlIter=200 Tolerance=1e-6"
_CARRIERS = ("Line", "Transformer", "AutoTrans", "Reactor", "Capacitor", "Fault", "Vsource")
_INJECTIONS = ("Load", "Generator", "PVSystem", "Storage")
_CONTROLS = ("RegControl", "CapControl")
_OTHER_CONTROLS = ("InvControl", "ExpControl", "StorageController", "GenDispatcher")
_PROTECTION = ("Fuse", "Relay", "Recloser")
# The properties that are read as text. Those of the controls are all read.
_READ = {
    "Line": ("LineCode", "Geometry"),
    "Transformer": ("kVs", "kVAs", "Conns", "NormHkVA", "XfmrCode", "LeadLag"),
    "AutoTrans": ("kVs", "kVAs", "Conns", "NormHkVA"),
    "Vsource": ("BasekV", "pu"),
    "Capacitor": ("Conn", "kvar"),
    "Load": (
        *("kV", "Conn", "Model", "Status", "VMinpu", "VMaxpu", "VLowpu", "CVRWatts", "CVRVars", "ZIPV"),
        *("RNeut", "XNeut", "Yearly", "Daily", "Duty"),
    ),
    "Generator": ("kV", "Conn", "Model", "Status", "VMinpu", "VMaxpu", "Yearly", "Daily", "Duty"),
    "PVSystem": ("kV", "Conn", "Model", "VMinpu", "VMaxpu", "Yearly", "Daily", "Duty", "Pmpp", "kVA"),
    "Storage": ("kV", "Conn", "Yearly", "Daily", "Duty", "kWRated"),
}
_IRRADIANCE_STEPS = 41


class _Circuit:
    def __init__(self, dss: Any) -> None:
        self.dss, self.circuit, self.element = dss, dss.ActiveCircuit, dss.ActiveCircuit.ActiveCktElement

    def run(self, command: str) -> None:
        self.dss.Text.Command = command

    def solve(self) -> bool:
        """Controls that do not come to rest are no error of the script."""
        self.run(_SETTLING)
        try:
            self.run("Solve")
        except Exception as error:
            if "Max Control Iterations" not in str(error):
                raise
            return False
        return bool(self.circuit.Solution.Converged)

    def each(self, *class_names: str) -> Iterator[tuple[str, str]]:
        """Makes each element in service the active one."""
        for class_name in class_names:
            self.dss.SetActiveClass(class_name)
            for name in self.dss.ActiveClass.AllNames if self.dss.ActiveClass.Count else ():
                self.circuit.SetActiveElement(f"{class_name}.{name}")
                if self.element.Enabled:
                    yield class_name, name

    def texts(self, names: Any) -> dict[str, str]:
        return {name: self.element.Properties(name).Val for name in names}

    def describe(self) -> dict[str, Any]:
        """Switches are as the controls leave them. Taps and capacitors are as they were before that."""
        self.run("MakeBusList")
        controls = {
            class_name: [
                {"name": name} | self.texts(self.element.AllPropertyNames)
                for _, name in self.each(class_name)
            ]
            for class_name in _CONTROLS
        }
        taps, steps = self._taps(controls["RegControl"]), self._steps(controls["CapControl"])
        is_solved, others = self.solve(), [".".join(each) for each in self.each(*_OTHER_CONTROLS)]
        found = controls | {
            "has_controls": self.circuit.Solution.ControlMode >= 0,
            "solution": self._solution() if is_solved else None,
            "injections": [
                self._injection(*each, is_solved) | {"is_controlled": bool(others)}
                for each in self.each(*_INJECTIONS)
            ],
            "other_controls": others,
            "protection": [".".join(each) for each in self.each(*_PROTECTION)],
            "settled_steps": self._steps(controls["CapControl"]),
            "taps": taps,
            "steps": steps,
        }
        for each in taps.values():
            self.circuit.Transformers.Name, self.circuit.Transformers.Wdg = (
                each["transformer"],
                each["winding"],
            )
            self.circuit.Transformers.Tap = each["tap"]
        found["step_admittances"] = self._step_admittances(steps)
        found["elements"] = [self._carrier(*each) for each in self.each(*_CARRIERS)]
        found["nodes"] = [name.lower() for name in self.circuit.YNodeOrder]
        found["base_kv"] = {bus.Name: bus.kVBase for bus in self.circuit.Buses}
        found["shapes"] = self._shapes(found["injections"])
        return found

    def _taps(self, controls: list[dict[str, str]]) -> dict[str, dict[str, Any]]:
        found, transformers = {}, self.circuit.Transformers
        known = set(transformers.AllNames)
        for each in controls:
            if (name := each["Transformer"].lower().removeprefix("transformer.")) in known:
                transformers.Name, transformers.Wdg = name, int(each["TapWinding"])
                found[each["name"]] = {
                    "transformer": name,
                    "winding": transformers.Wdg,
                    "tap": transformers.Tap,
                    "lowest": transformers.MinTap,
                    "highest": transformers.MaxTap,
                    "count": transformers.NumTaps,
                }
        return found

    def _steps(self, controls: list[dict[str, str]]) -> dict[str, int]:
        """By switched capacitor: how many of its steps are in."""
        found = {}
        for each in controls:
            self.circuit.Capacitors.Name = name = each["Capacitor"].lower().removeprefix("capacitor.")
            found[name] = 0 if self.element.IsOpen(1, 0) else int(sum(self.circuit.Capacitors.States))
        return found

    def _step_admittances(self, names: Any) -> dict[str, list[list[float]]]:
        """By switched capacitor: its admittance with one step in, with two, and so on."""
        capacitors, counts, found = self.circuit.Capacitors, {}, {name: [] for name in names}
        for name in names:
            capacitors.Name = name
            self.element.Close(1, 0)
            counts[name] = capacitors.NumSteps
        for steps in range(1, max(counts.values(), default=1) + 1):
            for name, count in counts.items():
                states = " ".join(str(int(step < steps)) for step in range(count))
                self.run(f'Edit "Capacitor.{name}" States=[{states}]')
            self.circuit.Solution.BuildYMatrix(2, True)
            for name in (name for name, count in counts.items() if steps <= count):
                capacitors.Name = name
                found[name].append(self.element.Yprim.tolist())
        return found

    def _solution(self) -> dict[str, float]:
        return {"losses_kw": self.circuit.Losses[0] / 1000}

    def _connections(self, class_name: str, name: str) -> dict[str, Any]:
        element = self.element
        return {
            "class": class_name,
            "name": name,
            "nodes": [int(each) - 1 for each in element.NodeRef],
            "phases": element.NumPhases,
            "terminals": element.NumTerminals,
            "is_open": any(element.IsOpen(each + 1, 0) for each in range(element.NumTerminals)),
        } | self.texts(_READ.get(class_name, ()))

    def _carrier(self, class_name: str, name: str) -> dict[str, Any]:
        found = self._connections(class_name, name) | {"admittance": self.element.Yprim.tolist()}
        if class_name == "Vsource":
            return found | self.texts(("Angle", "Sequence"))
        found["amps"] = self.element.NormalAmps
        if class_name == "Line":
            (lines := self.circuit.Lines).Name = name
            found |= {"length": lines.Length, "units": int(lines.Units), "is_switch": bool(lines.IsSwitch)}
        return found

    def _injection(self, class_name: str, name: str, is_solved: bool) -> dict[str, Any]:
        found, circuit = self._connections(class_name, name), self.circuit
        if class_name != "Load":
            found["drawn_kva"] = self.element.TotalPowers[:2].tolist() if is_solved else None
        if class_name != "Storage":
            own = getattr(circuit, f"{class_name}s")
            own.Name = name
            found["kva"] = [own.kW, own.kvar]
        found["factor"] = circuit.Solution.LoadMult
        return found

    def _shapes(self, injections: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
        """Hourly means over a year. For PV with a shape, also what its inverter makes of each irradiance."""
        shapes, found = self.circuit.LoadShapes, {}
        for each in injections:
            if not (name := (each["Yearly"] or each["Daily"]).lower()):
                continue
            if name not in found:
                shapes.Name = name
                values = [np.asarray(shapes.Pmult), np.asarray(shapes.Qmult)]
                times = None if shapes.HrInterval else np.asarray(shapes.TimeArray)
                active, reactive = (
                    _hourly(each, shapes.HrInterval, times)
                    if len(each) == shapes.Npts and each.any()
                    else None
                    for each in values
                )
                span_h = shapes.HrInterval * shapes.Npts if times is None else float(times[-1])
                found[name] = {"p": active, "q": reactive, "is_actual": shapes.UseActual, "span_h": span_h}
            if each["class"] == "PVSystem":
                each["outputs"] = self._pv_outputs(each["name"], max(found[name]["p"] or [0]))
        return found

    def _pv_outputs(self, name: str, highest: float) -> list[tuple[float, float, float]]:
        (systems := self.circuit.PVSystems).Name = name
        irradiance, rows = systems.Irradiance, []
        for factor in np.linspace(0, highest or 1, _IRRADIANCE_STEPS).tolist():
            self.run(f'Edit "PVSystem.{name}" Irradiance={irradiance * factor!r}')
            systems.Name = name
            rows.append((factor, systems.kW, systems.kvar))
        return rows


def _hourly(values: np.ndarray, interval_h: float, times_h: np.ndarray | None) -> list[float]:
    """A shape repeats. With an interval, each point holds until its time; without, points are joined."""
    edges = np.arange(_HOURS + 1.0)
    if times_h is not None:
        return np.interp(
            edges[1:] - (edges[1:] - 1e-9) // times_h[-1] * times_h[-1], times_h, values
        ).tolist()
    sums = np.r_[0, np.cumsum(values) * interval_h]
    turns, rest = np.divmod(edges, interval_h * len(values))
    total = turns * sums[-1] + np.interp(rest, interval_h * np.arange(len(sums)), sums)
    return np.diff(total).round(9).tolist()


def _restrict_process() -> None:
    """A second line of defence, where the system has it: no file can grow, and memory is bounded."""
    with suppress(ImportError):
        resource = import_module("resource")
        for name, limit in (("FSIZE", 0), ("CORE", 0), ("AS", _MOST_BYTES)):
            with suppress(ValueError, OSError):
                resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (limit, limit))


def main() -> None:
    commands, package = json.load(sys.stdin), import_module("dss")
    dss = package.DSS
    dss.AllowEditor = dss.AllowDOScmd = dss.AllowChangeDir = dss.AllowForms = False
    _restrict_process()
    circuit, number = _Circuit(dss), None
    try:
        for number, command in enumerate(commands):  # noqa: B007 (the error below names it)
            circuit.solve() if command == "Solve" else circuit.run(command)
        number = None
        reply = circuit.describe()
    except package.DSSException as error:
        reply = {"error": str(error.args[-1]), "command": number}
    sys.stdout.write("\n" + json.dumps(reply))


if __name__ == "__main__":
    main()
