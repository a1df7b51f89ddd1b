"""Solves a network file by itself, without a study."""

import os
from pathlib import Path
from typing import Literal

from ..models.feeder.validation.saved_flow import PowerFlowResult, solve_as_saved
from ..readers.networks.reading import read_network
from ..schemas.errors import Fault, InputError
from ..schemas.tables import NetworkFile


def power_flow(
    network: str | os.PathLike[str],
    *,
    taps: Literal["controlled", "fixed"] = "controlled",
    balanced: bool = False,
) -> PowerFlowResult:
    """One AC power flow of a network file as it was saved, to compare with the tool that wrote it.

    Args:
        network: The file, or SimBench's folder.
        taps: Whether the file's tap changers move, or stay where they were saved.
        balanced: Spread the loads and generators whose phases differ evenly over the phases.

    Raises:
        InputError: With every fault that was found in the file.
        RunError: If the power flow has no solution.
    """
    if taps not in ("controlled", "fixed"):
        raise InputError(Fault("taps", f"{taps!r} is not allowed", 'Give "controlled" or "fixed"'))
    path = Path(network).expanduser()
    return solve_as_saved(str(path), read_network(NetworkFile("", path)), taps == "controlled", balanced)
