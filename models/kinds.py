"""Finds the study kinds: each is a subpackage whose module `kind` has an instance named `KIND`."""

from importlib import import_module
from pathlib import Path
from typing import Any

from ..schemas.errors import Fault, InputError
from ..schemas.kind import StudyKind


def kind_names() -> list[str]:
    return sorted(path.parent.name.replace("_", "-") for path in Path(__file__).parent.glob("*/kind.py"))


def find_kind(name: str, place: str = "kind") -> StudyKind[Any]:
    if name not in kind_names():
        raise InputError(
            Fault(place, f"there is no study kind {name!r}", f"Use one of {', '.join(kind_names())}")
        )
    return import_module(f".{name.replace('-', '_')}.kind", __package__).KIND
