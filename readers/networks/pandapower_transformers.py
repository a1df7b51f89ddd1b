"""pandapower's transformers, with their taps and the controllers that move them."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from .case import Branch, Bus, Case
from .pandapower_files import Net, unwrap
from .rows import Row, as_id
from .transformers import (
    Nameplate,
    Taps,
    magnetising_admittance,
    short_circuit_impedance,
    star_of,
    tap_control,
    transformer,
)

_SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class _Controller:
    side: str
    target_pu: float
    dead_band_pu: float | None


class Transformers:
    def __init__(self, case: Case, net: Net, opened: Mapping[tuple[str, str], set[str]]) -> None:
        self.case, self.net, self.opened = case, net, opened
        self.controllers: dict[tuple[str, str], _Controller] = {}
        for row in net.rows("controller").values():
            with case.reading(row.label):
                if row.flag("in_service", True):
                    self._read_controller(row)

    def _read_controller(self, row: Row) -> None:
        content = unwrap(row.cells.get("object", row.cells.get("controller")))
        fields = Row(row.label, content if isinstance(content, dict) else {})
        kind = fields.text("_class", "controller")
        if kind == "DiscreteTapControl":
            low, high = fields.number("vm_lower_pu"), fields.number("vm_upper_pu")
            controller = _Controller(fields.text("side", "lv"), (low + high) / 2, (high - low) / 2)
        elif kind == "ContinuousTapControl":
            controller = _Controller(fields.text("side", "lv"), fields.number("vm_set_pu"), 0)
        else:
            self.case.note(
                row.label, None, f"this {kind} is not run, so what it controls stays as it was saved"
            )
            return
        # pandapower 2 has the second name of each.
        table = fields.text("element", fields.text("trafotable", "trafo"))
        indices = fields.cells.get("element_index", fields.cells.get("tid"))
        for index in indices if isinstance(indices, list) else [indices]:
            self.controllers[table, as_id(index)] = controller

    def two_windings(self, index: str, row: Row) -> None:
        controller = self._controller("trafo", index, row)
        position, circuits, size_mva = (
            self._position(row),
            row.positive("parallel", 1),
            row.positive("sn_mva"),
        )
        figures = self._at_position(row, position)
        plate = Nameplate(
            size_mva * circuits,
            (row.positive("vn_hv_kv"), row.positive("vn_lv_kv")),
            short_circuit_impedance(figures.number("vk_percent") / 100, figures.number("vkr_percent") / 100),
            _magnetising(row, size_mva),
            row.number("shift_degree", 0),
        )
        if any(row.number(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")):
            self.case.note(row.label, row.text("lv_bus"), "its leakage is split evenly between the windings")
        second = self._factor(row, "tap2", self._position(row, "tap2"))

        def taps_at(position: float) -> Taps:
            factors = {"tap_side": self._factor(row, "tap", position), "tap2_side": second}
            high, low = (
                math.prod(factor for key, factor in factors.items() if row.text(key, "") == side)
                for side in ("hv", "lv")
            )
            return high, low

        ends = row.text("hv_bus"), row.text("lv_bus")
        branch = transformer(self.case, row.label, ends, self._as_pi(plate), taps_at(position))
        derating = row.positive("df", 1)
        branch.from_rating_mva = derating * (branch.from_rating_mva or 0)
        branch.to_rating_mva = derating * (branch.to_rating_mva or 0)
        branch.circuits = math.ceil(circuits)
        self._finish(branch, row, controller, taps_at, position, self.opened["t", index])

    def three_windings(self, index: str, row: Row) -> None:
        controller = self._controller("trafo3w", index, row)
        position, star, buses = self._position(row), f"{row.label} star", self.case.buses
        figures, sizes = self._at_position(row, position), [row.positive(f"sn_{side}_mva") for side in _SIDES]
        between = [
            short_circuit_impedance(*(figures.number(f"{key}_{side}_percent") / 100 for key in ("vk", "vkr")))
            for side in _SIDES
        ]
        star_kv = row.positive("vn_hv_kv")
        buses[star] = Bus(star_kv, is_internal=True)
        loss_side = row.text("loss_side", str(self.net.options.get("trafo3w_losses", "hv"))).lower()
        if loss_side == "star":
            buses[star].shunt_pu += _magnetising(row, sizes[0]) * sizes[0]
        for side, size_mva, impedance in zip(_SIDES, sizes, star_of(between, sizes), strict=True):
            bus, is_tapped = row.text(f"{side}_bus"), row.text("tap_side", "") == side
            if bus not in buses:
                continue

            def taps_at(position: float, side: str = side, is_tapped: bool = is_tapped) -> Taps:
                factor = self._factor(row, "tap", position) if is_tapped else 1
                outer, inner = (1, 1 / factor) if row.flag("tap_at_star_point", False) else (factor, 1)
                return (outer, inner) if side == "hv" else (inner, outer)

            plate = Nameplate(
                size_mva,
                (star_kv, row.positive(f"vn_{side}_kv")),
                impedance,
                _magnetising(row, size_mva) if side == loss_side else 0,
                row.number(f"shift_{side}_degree", 0),
            )
            ends = (bus, star) if side == "hv" else (star, bus)
            branch = transformer(
                self.case, f"{row.label} {side}", ends, self._as_pi(plate), taps_at(position)
            )
            self._finish(
                branch, row, controller if is_tapped else None, taps_at, position, self.opened["t3", index]
            )

    def _finish(
        self,
        branch: Branch,
        row: Row,
        controller: _Controller | None,
        taps_at: Callable[[float], Taps],
        position: float,
        open_buses: set[str],
    ) -> None:
        branch.loading_limit = (row.optional("max_loading_percent") or 100) / 100
        if controller and not open_buses & {branch.from_bus, branch.to_bus}:
            positions = position, row.number("tap_min", position), row.number("tap_max", position)
            held_bus = row.text(f"{controller.side}_bus")
            # SimBench asks for control of a transformer whose taps pandapower would not apply.
            if "autoTapSetp" in row or _has_changer(row, "tap"):
                branch.control = tap_control(
                    branch, taps_at, positions, held_bus, controller.target_pu, controller.dead_band_pu
                )
            if branch.control is None:
                self.case.note(row.label, held_bus, "it has a controller, but no taps that change its ratio")
            elif row.flag("tap_dependency_table", False):
                self.case.note(
                    row.label, held_bus, "it keeps the impedance of its saved tap in every position"
                )
        self.case.add_branch(branch, open_buses)

    def _controller(self, table: str, index: str, row: Row) -> _Controller | None:
        if (table, index) not in self.controllers and row.number("autoTap", 0):
            if "autoTapSetp" in row:
                return _Controller(row.text("autoTapSide", "lv").lower(), row.number("autoTapSetp"), None)
            self.case.note(
                row.label, row.text("lv_bus"), "its tap stays fixed, because no voltage is set for it"
            )
        return self.controllers.get((table, index))

    def _position(self, row: Row, tap: str = "tap") -> float:
        """The position in which `runpp` takes the tap to be."""
        neutral = row.number(f"{tap}_neutral", 0)
        position = row.number(f"{tap}_pos", neutral)
        if position != neutral and not _has_changer(row, tap):
            text = (
                f"its tap is off neutral but has no {tap}_changer_type, so it is taken to be at neutral, "
                'as in pandapower 3. Set the type to "Ratio" to apply it'
            )
            self.case.note(row.label, row.text("lv_bus"), text)
            return neutral
        if row.flag("tap_dependency_impedance", False) and tap == "tap":
            self.case.note(row.label, row.text("lv_bus"), "its impedance is taken not to depend on the tap")
        return position

    def _at_position(self, row: Row, position: float) -> Row:
        """The transformer's figures, with those of its table for this position if it has one."""
        if not row.flag("tap_dependency_table", False):
            return row
        steps = self.net.characteristic("trafo_characteristic_table", row)
        if position not in steps:
            raise ValueError(f"trafo_characteristic_table has no step {position:g} for it")
        return Row(row.label, row.cells | steps[position].cells)

    def _factor(self, row: Row, tap: str, position: float) -> complex:
        """What a tap position multiplies its winding's voltage by."""
        if tap == "tap" and row.flag("tap_dependency_table", False):
            figures = self._at_position(row, position)
            return cmath.rect(figures.positive("voltage_ratio"), math.radians(figures.number("angle_deg", 0)))
        steps = position - row.number(f"{tap}_neutral", 0)
        change = steps * row.number(f"{tap}_step_percent", 0) / 100
        angle = math.radians(row.number(f"{tap}_step_degree", 0))
        if row.text(f"{tap}_changer_type", "") == "Ideal" or row.flag(f"{tap}_phase_shifter", False):
            return cmath.rect(1, steps * angle or 2 * math.asin(change / 2))
        return 1 + cmath.rect(change, angle)

    def _as_pi(self, plate: Nameplate) -> Nameplate:
        """The pi section that equals pandapower's T, which has the magnetising branch in its middle."""
        if self.net.options.get("trafo_model") == "pi":
            return plate
        factor = 1 + plate.impedance_pu * plate.magnetising_pu / 4
        return replace(
            plate, impedance_pu=plate.impedance_pu * factor, magnetising_pu=plate.magnetising_pu / factor
        )


def _has_changer(row: Row, tap: str) -> bool:
    """Files of pandapower 2 have no column for the type, and their taps always apply."""
    column = f"{tap}_changer_type"
    return column in row or column not in row.columns or row.flag("tap_dependency_table", False)


def _magnetising(row: Row, size_mva: float) -> complex:
    return magnetising_admittance(row.number("i0_percent", 0) / 100, row.number("pfe_kw", 0) / 1e3 / size_mva)
