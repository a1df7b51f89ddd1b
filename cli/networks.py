"""The command powerflow."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .options import DEFAULT_WORKSPACE, Json, Workspace
from .terminal import Figure, print_json, print_table, say


def powerflow(
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help="A network file, or SimBench's folder.")],
    taps: Annotated[
        Literal["controlled", "fixed"], typer.Option(help="Whether the file's tap changers move.")
    ] = "controlled",
    balanced: Annotated[
        bool, typer.Option("--balanced", help="Spread single-phase loads evenly over the phases.")
    ] = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Solve one AC power flow of a network file as it was saved. Stores nothing."""
    from ..api.networks import power_flow

    flow = power_flow(network, taps=taps, balanced=balanced)
    if as_json:
        tables = {"voltages": dict(flow.voltages.iter_rows()), "branches": flow.branches.to_dicts()}
        return print_json(vars(flow) | tables)
    rows = [
        ("Buses", flow.buses, 0, ""),
        ("Load", flow.load_kw, 2, "kW"),
        ("Generation", flow.generation_kw, 2, "kW"),
        ("Into storage", flow.storage_kw or None, 2, "kW"),
        ("Into shunts", flow.shunt_kw or None, 2, "kW"),
        ("Losses", flow.losses_kw, 3, "kW"),
        ("Import", flow.import_kw, 2, "kW"),
        ("Reactive import", flow.import_kvar, 2, "kvar"),
        ("Lowest voltage", flow.v_min_pu, 5, f"pu at bus {flow.v_min_bus}"),
        ("Highest voltage", flow.v_max_pu, 5, f"pu at bus {flow.v_max_bus}"),
        ("Highest line loading", flow.line_loading_pct, 2, "%"),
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
    for note in flow.notes:
        say(f"Note: {note}")
