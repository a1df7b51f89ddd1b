"""Finds the study kinds: each is a subpackage whose module `kind` has an instance named `KIND`."""

from importlib import import_module
from pathlib import Path
from typing import Any

from ..schemas.errors import Fault, InputError
from ..schemas.kind import StudyKind


def _kind_modules() -> dict[str, str]:
    folders = [path.parent.name for path in Path(__file__).parent.glob("kinds/*/kind.py")]
    return {"feeder": ".feeder.kind"} | {name.replace("_", "-"): f".kinds.{name}.kind" for name in folders}


def kind_names() -> list[str]:
    return sorted(_kind_modules())


def find_kind(name: str, place: str = "kind") -> StudyKind[Any]:
    if name not in kind_names():
        raise InputError(
            Fault(place, f"there is no study kind {name!r}", f"Use one of {', '.join(kind_names())}")
        )
    return import_module(_kind_modules()[name], __package__).KIND
