"""What a first study must say for a network file to be planned: its substation, open loops and voltage
band.
"""

import math
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ....schemas.errors import Fault, InputError, refuse
from ....schemas.study import Study
from ..inputs.network import Network
from ..inputs.network_building import build_network, feeder_injections
from ..inputs.settings import FeederSettings
from ..inputs.topology import find_tree
from ..validation.power_flow import run_power_flow

# EN 50160's band for the voltage at a customer's terminals.
_SUPPLY_BAND_PU = (0.9, 1.1)
_LOW_VOLTAGE_KV = 1.0
# A limit that has to move goes this far beyond the voltage without load: room for load, and for infeed.
_ROOM_PU = (0.05, 0.01)
# Of the saved load: from a light hour to the peak after the growth of a first study.
_LOAD_SHARES = np.linspace(0.3, 1.1, 9)
_KEYS = ("voltage_min_pu", "voltage_max_pu")
_OPENING = re.compile(r"network\.open = (\[.*\])$")


@dataclass
class FirstNetwork:
    file: Path
    tables: dict[str, pl.DataFrame]
    substation: str | None = None
    """None if the file has only one."""
    loads_kw: dict[str, float] = field(default_factory=dict)
    """By substation, if the file has several: the load that it feeds."""
    opened: list[str] = field(default_factory=list)
    band: dict[str, float] = field(default_factory=dict)
    """The keys of the voltage band that the study sets."""
    reasons: dict[str, str] = field(default_factory=dict)
    """By key: why the study sets it."""

    def study(self) -> Study[FeederSettings]:
        settings: dict[str, Any] = {"name": "first", "kind": "feeder", "task": "assess"}
        settings["network"] = {"file": self.file, "open": self.opened, **self.band}
        settings["substation"] = {"bus": self.substation}
        files = dict.fromkeys(self.tables, str(self.file))
        return Study(FeederSettings.model_validate(settings), self.tables, files=files)

    @property
    def network(self) -> Network:
        return build_network(self.study())

    @property
    def injections(self) -> pl.DataFrame:
        return feeder_injections(self.study(), self.network)

    def open_loops(self) -> list[Fault]:
        """Open what the check's own messages suggest, and return the faults that are left."""
        while faults := find_tree(self.study()).faults:
            # The message that opens all loops at once is the longest.
            cures = [match[1] for fault in faults if (match := _OPENING.search(fault.cure))]
            if not cures:
                break
            self.opened += tomllib.loads(f"open = {max(cures, key=len)}")["open"]
        return faults


def first_network(file: Path, tables: dict[str, pl.DataFrame], substation: str | None) -> FirstNetwork:
    """Of several substations, it takes the one with the most load among those that need nothing opened."""
    if substation is not None and substation not in tables["buses"]["bus"]:
        cure = "Name a bus by its id, or leave the option out and read the list in the study"
        raise InputError(Fault("--substation", f"{file} has no bus {substation!r}", cure))
    first = FirstNetwork(file, tables, substation)
    if substation is None and any(
        fault.place == "substation.bus" for fault in find_tree(first.study()).faults
    ):
        options = {bus: FirstNetwork(file, tables, bus) for bus in tables["sources"]["bus"]}
        sound = {bus: each for bus, each in options.items() if not each.open_loops()} or options
        refuse(next(iter(sound.values())).open_loops())
        loads_kw = {bus: _load_kw(each.injections) for bus, each in sound.items()}
        first = sound[max(sound, key=lambda bus: (loads_kw[bus] > 0, not sound[bus].opened, loads_kw[bus]))]
        first.loads_kw = loads_kw
    refuse(first.open_loops())
    if first.opened:
        first.reasons["open"] = (
            "A feeder must be radial and have one source, so the study opens these branches, which are "
            "closed in the file. That changes the flows: name those that you really keep open."
        )
    _choose_band(first)
    return first


def _load_kw(injections: pl.DataFrame) -> float:
    return float(injections.filter(kind="load").select(pl.col("p_kw") * pl.col("scaling")).sum().item())


def _choose_band(first: FirstNetwork) -> None:
    network, buses = first.network, first.tables["buses"]
    buses = buses.filter(pl.col("bus").is_in(list(network.index)))
    for side, key in enumerate(_KEYS):
        if (
            network.base_kv <= _LOW_VOLTAGE_KV
            and not buses.filter(pl.col("voltage_kv") <= _LOW_VOLTAGE_KV)[key].count()
        ):
            first.band[key] = _SUPPLY_BAND_PU[side]
            first.reasons[key] = "The file has no such limit, so this is that of EN 50160 for low voltage."
    nothing = np.zeros((1, len(network.buses)))
    unloaded_pu = run_power_flow(network, nothing, nothing).voltage_pu[0]
    for bus, changer in network.tap_changers.items():
        unloaded_pu[bus] = (
            changer.target_pu
            if abs(unloaded_pu[bus] - changer.target_pu) <= changer.dead_band_pu
            else unloaded_pu[bus]
        )
    for side, (key, sign) in enumerate(zip(_KEYS, (-1, 1), strict=True)):
        limits_pu = getattr(first.network, key)
        is_beyond = sign * (unloaded_pu - limits_pu) > 1e-4
        if is_beyond.any():
            bus = int(np.where(is_beyond, sign * unloaded_pu, -np.inf).argmax())
            first.band[key] = sign * math.ceil(200 * (sign * unloaded_pu[bus] + _ROOM_PU[side])) / 200
            first.reasons[key] = (
                f"Even without load, bus {network.buses[bus]!r} is at {unloaded_pu[bus]:.4f} pu, beyond its "
                f"limit of {limits_pu[bus]:g} pu. So the study WIDENS the band, for all buses. If the limit "
                "is right, correct the taps or the source's voltage in the file, and remove this key."
            )
    if network.phases is not None:
        _admit_highest_phase(first)


def _admit_highest_phase(first: FirstNetwork) -> None:
    """Line drop compensation and capacitors raise single phases, and no asset of the study lowers them."""
    from ..phases.saved_flow import highest_voltages_pu

    network = first.network
    assert network.phases is not None
    dead_band_pu = max((each.dead_band_pu for each in network.tap_changers.values()), default=0)
    found = highest_voltages_pu(first.tables, network, _LOAD_SHARES)
    beyond = {bus: pu for bus, pu in found.items() if pu > network.voltage_max_pu[network.index[bus]] + 1e-4}
    if beyond:
        bus = max(beyond, key=beyond.__getitem__)
        first.band[_KEYS[1]] = math.ceil(200 * (beyond[bus] + dead_band_pu + _ROOM_PU[1])) / 200
        first.reasons[_KEYS[1]] = (
            f"With its own loads, a phase of bus {bus!r} reaches {beyond[bus]:.4f} pu. So the study WIDENS "
            "the band, for all buses. If the limit is right, correct the circuit's regulators or capacitors, "
            "and remove this key."
        )
