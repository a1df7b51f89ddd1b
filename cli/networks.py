"""The command powerflow."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..schemas.limits import CIRCUIT_TIME_LIMIT_S
from .options import DEFAULT_WORKSPACE, AllowedFolders, Json, Workspace
from .terminal import Figure, print_json, print_table, say


def powerflow(
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help="A network file, or SimBench's folder.")],
    taps: Annotated[
        Literal["controlled", "fixed"], typer.Option(help="Whether the file's tap changers move.")
    ] = "controlled",
    balanced: Annotated[
        bool, typer.Option("--balanced", help="Solve an unbalanced network's balanced equivalent.")
    ] = False,
    allowed_folders: AllowedFolders = None,
    time_limit_s: Annotated[
        float,
        typer.Option("--time-limit", min=0.001, help="Seconds that OpenDSS may take to build a circuit."),
    ] = CIRCUIT_TIME_LIMIT_S,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Solve one AC power flow of a network file as it was saved. Stores nothing."""
    from ..api.networks import power_flow

    flow = power_flow(
        network,
        taps=taps,
        balanced=balanced,
        allowed_folders=allowed_folders or (),
        time_limit_s=time_limit_s,
    )
    if as_json:
        tables = {"voltages": dict(flow.voltages.iter_rows()), "branches": flow.branches.to_dicts()}
        tables["phase_voltages"] = flow.phase_voltages.to_dicts()
        return print_json(vars(flow) | tables)
    line = f" in {flow.line_loading_line}{_on(flow.line_loading_phase)}" if flow.line_loading_line else ""
    rows = [
        ("Buses", flow.buses, 0, ""),
        ("Load", flow.load_kw, 2, "kW"),
        ("Generation", flow.generation_kw, 2, "kW"),
        ("Into storage", flow.storage_kw or None, 2, "kW"),
        ("Into shunts", flow.shunt_kw or None, 2, "kW"),
        ("Losses", flow.losses_kw, 3, "kW"),
        ("Import", flow.import_kw, 2, "kW"),
        ("Reactive import", flow.import_kvar, 2, "kvar"),
        ("Lowest voltage", flow.v_min_pu, 5, f"pu at bus {flow.v_min_bus}{_on(flow.v_min_phase)}"),
        ("Highest voltage", flow.v_max_pu, 5, f"pu at bus {flow.v_max_bus}{_on(flow.v_max_phase)}"),
        ("Lowest voltage with secondaries", flow.v_min_all_pu, 5, "pu"),
        ("Highest line loading", flow.line_loading_pct, 2, "%" + line),
        ("Highest transformer loading", flow.transformer_loading_pct, 2, "%"),
    ]
    print_table(
        ["", "", ""],
        [
            (title, Figure(f"{value:z,.{digits}f}"), unit)
            for title, value, digits, unit in rows
            if value is not None
        ],
    )
    if flow.tap_steps:
        say("Taps: " + ", ".join(f"{name} {step:+d}" for name, step in flow.tap_steps.items()))
    for note in flow.notes:
        say(f"Note: {note}")


def _on(phase: str | None) -> str:
    return f", phase {phase}" if phase else ""
