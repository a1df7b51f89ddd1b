"""The tables that describe an unbalanced network conductor by conductor, beside its balanced equivalent.

A *node* is one conductor's point at a bus. It goes by its row in `PhaseNodes`, and the earth is -1.
"""

from typing import Annotated

import polars as pl

from .tables import Table, column

EARTH = -1
Integers = Annotated[pl.List, pl.Int64]
Floats = Annotated[pl.List, pl.Float64]


class PhaseNodes(Table):
    """The nodes."""

    bus: str = column("Its bus")
    number: int = column("Its number there: 1, 2 and 3 are the phases")
    base_volts: float = column("The bus's nominal voltage to earth", unit="V")
    no_load_pu: float = column("Its voltage without any load; 0 if nothing feeds it", unit="pu")
    no_load_degree: float = column("The angle of that voltage", unit="degree")
    primary_bus: str = column("For a secondary, the bus that feeds its service transformer", nullable=True)


class PhaseElements(Table):
    """The lines, transformers, shunts and sources, each as the admittance matrix between its conductors."""

    name: str = column("As in `Line.l12`")
    kind: str = column("line, switch, transformer, impedance, shunt or source")
    branch: str = column("The branch of the balanced equivalent that it is part of", nullable=True)
    nodes: Integers = column("The node of each conductor, terminal by terminal")
    terminals: int = column("How many terminals it has")
    phases: int = column("So many of each terminal's conductors are phases, and come first")
    conductance: Floats = column("The real part of the matrix, row by row", unit="S")
    susceptance: Floats = column("Its imaginary part", unit="S")
    rated_amps: Floats = column("By terminal. Infinite without a rating", unit="A")
    is_rating_assumed: bool = column("Whether `rated_amps` is only a program's default")
    source_volts: Floats = column("For a source: by conductor, the voltage behind it", unit="V")
    source_degrees: Floats = column("The angles of those voltages", unit="degree")


class PhaseLegs(Table):
    """Each load, generator or battery between two nodes.

    Within its band, it draws shares of its power as an impedance and as a current, and the rest times the
    voltage to the power of an exponent. Above the band it is an impedance, and below it becomes one.
    """

    injection: str = column("The name of the injection that it is part of")
    from_node: int = column("Its phase")
    to_node: int = column("Another phase, a neutral or the earth")
    p_kw: float = column("What it draws at its rated power and voltage", unit="kW")
    q_kvar: float = column("The same for reactive power", unit="kvar")
    rated_volts: float = column("Between its nodes", unit="V")
    p_exponent: float = column("0 for constant active power")
    q_exponent: float = column("0 for constant reactive power")
    p_impedance_share: float = column("Of its active power")
    q_impedance_share: float = column("Of its reactive power")
    p_current_share: float = column("Of its active power")
    q_current_share: float = column("Of its reactive power")
    min_pu: float = column("The lower end of its band", unit="pu")
    max_pu: float = column("The upper end", unit="pu")
    low_pu: float = column("Below this, it is the impedance of its rated power", unit="pu")
    cutoff_pu: float = column("Below this, it drops out", unit="pu")


class PhaseRegulators(Table):
    """The controls of tap changers. Voltages and impedances are those of the primary circuit."""

    name: str = column("Its name in the file")
    element: int = column("The transformer's row in `phase_elements`")
    terminal: int = column("The terminal whose current and voltage it measures, from 0")
    tapped_terminal: int = column("The terminal of the winding that has the taps")
    raises: bool = column("Whether a higher tap raises the voltage that it holds")
    tap: float = column("The factor on that winding's voltage, as saved")
    lowest_tap: float = column("The least factor")
    highest_tap: float = column("The greatest factor")
    step: float = column("Between two positions")
    most_steps: int = column("That it takes at once")
    delay_s: float = column("Of the controls that want to act, those with the least delay do", unit="s")
    sensed: Integers = column("Two nodes for each phase that it watches")
    local: Integers = column("The two nodes of `limit_volts`, if they are not those of `sensed`")
    choice: str = column("Of several phases, it takes the max, min or mean")
    first_phase: int = column("The conductor that carries the current of the first phase of `sensed`")
    base_volts: float = column("A tap of 1 gives this much at the sensed nodes", unit="V")
    limit_volts: float = column("It lowers the tap above this voltage. Infinite if none", unit="V")
    ahead: Floats = column("Target and half band in V, then the compensation's R, X and Z in ohm")
    reverse: Floats = column("The same while power flows back")
    reversal: str = column("What it does then: nothing, cogeneration, neutral or turn")
    reversal_kw: float = column("So much must flow back", unit="kW")


class PhaseCapacitors(Table):
    """The controls of switched capacitors. Settings are in primary V, A or kvar."""

    name: str = column("Its name in the file")
    steps: Integers = column("The rows in `phase_elements` of the bank's steps")
    steps_in: int = column("How many are switched in, as saved")
    measure: str = column("voltage, current, kvar or power_factor, which runs from 0 to 2 when it leads")
    on_setting: float = column("It switches in below this voltage or power factor, or above this flow")
    off_setting: float = column("Where it switches out")
    least_kvar: float = column("A power factor control switches in only above this flow", unit="kvar")
    element: int = column("The row in `phase_elements` of what it measures")
    conductors: Integers = column("That element's conductors whose current or power counts")
    current_choice: str = column("Of several currents, it takes the max, min or mean")
    sensed: Integers = column("Two nodes for each phase whose voltage it watches")
    choice: str = column("Of several voltages, it takes the max, min or mean")
    min_volts: float = column("Below this, it switches in whatever it measures", unit="V")
    max_volts: float = column("Above this, it switches out", unit="V")
    on_delay_s: float = column("Before it switches in", unit="s")
    off_delay_s: float = column("Before it switches out", unit="s")


class CircuitFiles(Table):
    """The files that an OpenDSS circuit was read from."""

    file: str = column("Its path from the master file's folder")
    sha256: str = column("Of its bytes")


class CircuitSolution(Table):
    """OpenDSS's own power flow of the circuit as it was saved: one row, or none without a solution."""

    losses_kw: float = column("In all lines and transformers", unit="kW")


PHASE_TABLES: dict[str, type[Table]] = {
    "phase_nodes": PhaseNodes,
    "phase_elements": PhaseElements,
    "phase_legs": PhaseLegs,
    "phase_regulators": PhaseRegulators,
    "phase_capacitors": PhaseCapacitors,
}
"""By their names in `Study.tables`. OpenDSS circuits also have `circuit_files` and `circuit_solution`."""
