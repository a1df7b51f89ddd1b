"""Solves a network file by itself, without a study."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from ..models.feeder.validation.saved_flow import PowerFlowResult, solve_as_saved
from ..readers.networks.reading import read_network
from ..schemas.errors import Fault, InputError
from ..schemas.limits import CIRCUIT_TIME_LIMIT_S
from ..schemas.tables import NetworkFile


def power_flow(
    network: str | os.PathLike[str],
    *,
    taps: Literal["controlled", "fixed"] = "controlled",
    balanced: bool = False,
    allowed_folders: Iterable[str | os.PathLike[str]] = (),
    time_limit_s: float = CIRCUIT_TIME_LIMIT_S,
) -> PowerFlowResult:
    """One AC power flow of a network file as it was saved, to compare with the tool that wrote it.

    Args:
        network: The file, or SimBench's folder.
        taps: Whether the file's tap changers move, or stay where they were saved.
        balanced: Solve the balanced equivalent of an unbalanced network, and not its phases.
        allowed_folders: Where the files that an OpenDSS circuit names may lie, besides its own folder.
        time_limit_s: The longest that OpenDSS may take to build a circuit.

    Raises:
        InputError: With every fault that was found in the file.
        RunError: If the power flow has no solution.
    """
    if taps not in ("controlled", "fixed"):
        raise InputError(Fault("taps", f"{taps!r} is not allowed", 'Give "controlled" or "fixed"'))
    path = Path(network).expanduser()
    file = NetworkFile("", path, tuple(Path(each).expanduser() for each in allowed_folders), time_limit_s)
    return solve_as_saved(str(path), read_network(file), taps == "controlled", balanced)
