"""Finds the study kinds: Nightplan's own, and those that other packages add through an entry point."""

import logging
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from ..schemas.errors import Fault, InputError, refuse
from ..schemas.kind import COMMON_VIEWS, StudyKind
from ..schemas.study import StudySettings
from ..schemas.tables import SQL_TYPES, Table

log = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "nightplan.kinds"

_REQUIRED = (
    "name",
    "settings",
    "objective_label",
    "plan_view",
    "plan_table",
    "result_tables",
    "headline_kpis",
)


def kind_names() -> list[str]:
    """The names of all kinds. No plug-in is imported, so a broken one is listed too."""
    return sorted({*_own_modules(), *_plug_ins()})


def own_kinds() -> list[StudyKind[Any]]:
    """The kinds that come with Nightplan."""
    return [import_module(module, __package__).KIND for _, module in sorted(_own_modules().items())]


def find_kind(name: str, place: str = "kind") -> StudyKind[Any]:
    """The kind of this name. Of the plug-ins, only that one is imported, so no other can break it."""
    plug_ins = _plug_ins().get(name, [])
    if name in _own_modules():
        for plug_in in plug_ins:
            _warn_once(f"Ignoring the study kind {name!r} of {_package(plug_in)}: Nightplan has its own.")
        return import_module(_own_modules()[name], __package__).KIND
    if not plug_ins:
        cure = f"Use one of {', '.join(kind_names())}, or install the package that adds it"
        raise InputError(Fault(place, f"there is no study kind {name!r}", cure))
    if len(plug_ins) > 1:
        problem = f"the study kind {name!r} is offered by {' and '.join(sorted(map(_package, plug_ins)))}"
        raise InputError(Fault(place, problem, "Uninstall all but one of them"))
    kind, problems = _load(plug_ins[0])
    subject = f"the study kind {name!r} of {_package(plug_ins[0])}"
    refuse(Fault(place, f"{subject} {problem}", "Mend or upgrade that package") for problem in problems)
    return kind


def plug_in_versions(name: str) -> dict[str, str]:
    """The package that adds this kind, with its version. Empty for a kind of Nightplan's own."""
    plug_ins = [] if name in _own_modules() else _plug_ins().get(name, [])
    return {each.dist.name: each.dist.version for each in plug_ins if each.dist}


@cache
def _own_modules() -> dict[str, str]:
    """Each folder in `kinds/` whose module `kind` holds a `KIND`, and the feeder."""
    folders = [path.parent.name for path in Path(__file__).parent.glob("kinds/*/kind.py")]
    return {"feeder": ".feeder.kind"} | {name.replace("_", "-"): f".kinds.{name}.kind" for name in folders}


@cache
def _plug_ins() -> dict[str, list[EntryPoint]]:
    found: dict[str, list[EntryPoint]] = {}
    try:
        for plug_in in entry_points(group=ENTRY_POINT_GROUP):
            found.setdefault(plug_in.name, []).append(plug_in)
    except (TypeError, ValueError) as error:
        log.warning("No plug-in is used, because a package's entry_points.txt is damaged: %s", error)
    return found


def _package(plug_in: EntryPoint) -> str:
    return f"the package {plug_in.dist.name}" if plug_in.dist else plug_in.value


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


@cache
def _load(plug_in: EntryPoint) -> tuple[Any, list[str]]:
    """The plug-in's kind, and all that is wrong with it."""
    try:
        kind = plug_in.load()
        if isinstance(kind, type) and issubclass(kind, StudyKind):
            kind = kind()
        return kind, list(_problems(kind, plug_in))
    except (Exception, SystemExit) as error:
        return None, [f"cannot be loaded from {plug_in.value} ({type(error).__name__}: {error})"]


def _problems(kind: Any, plug_in: EntryPoint) -> Iterator[str]:
    if not isinstance(kind, StudyKind):
        yield f"points to {plug_in.value}, which is no StudyKind"
        return
    if missing := [name for name in _REQUIRED if not hasattr(kind, name)]:
        yield f"does not set {', '.join(missing)}"
        return
    if kind.name != plug_in.name:
        yield f"calls itself {kind.name!r}, which is not the name of its entry point"
    if not issubclass(kind.settings, StudySettings):
        yield "has settings that do not extend StudySettings"
    if kind.plan_view not in kind.result_tables:
        yield f"has the plan_view {kind.plan_view!r}, which is not among its result_tables"
    taken = COMMON_VIEWS.union(*(each.result_tables for each in own_kinds()))
    for view, table in kind.result_tables.items():
        if view in taken:
            yield f"has a view {view!r}, and Nightplan has one of that name"
        elif not re.fullmatch(r"[a-z][a-z0-9_]*", view):
            yield f"has a view {view!r}, but a view's name is made of a-z, 0-9 and _"
        yield from _column_problems(view, table)


def _column_problems(view: str, table: type[Table]) -> Iterator[str]:
    for name, dtype in table.dtypes().items():
        if name.lower() == "run_id":
            yield f"has a column {view}.{name}, which the warehouse adds itself"
        elif dtype.base_type() not in SQL_TYPES:
            yield f"has a column {view}.{name} of type {dtype}, which the warehouse cannot store"
