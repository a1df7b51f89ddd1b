"""Reads a study file, applies overrides from `--set` or from Python, and validates the settings."""

import logging
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, cast, get_args, get_origin

from pydantic import BaseModel, SecretStr, ValidationError
from pydantic_core import ErrorDetails

from ..schemas.errors import Fault, InputError, refuse
from ..schemas.limits import MAX_STUDY_BYTES
from ..schemas.secrets import HIDDEN, REFERENCE, SECRET_NAME, hide_secrets, holds_secret
from ..schemas.settings import Address, Source, locate
from ..schemas.study import StudySettings
from .messages import listing, quoted, suggestion
from .sources.files import decode, matching_files, read_bytes
from .zones import parse_zone, unknown_zone

log = logging.getLogger(__name__)

Keys = tuple[str | int, ...]
Overrides = Mapping[str, Any] | Sequence[str]
"""Python values by dotted key, or texts of the form KEY=VALUE."""

_WINDOWS_PATH = re.compile(r"""(?m)^([^#"'\n]*=\s*)(["'])([^"'\n]*\\[^"'\n]*\.[A-Za-z*]\w{0,7})\2""")
_WRITTEN_AS_TEXT = {str, Path, Address, Source, SecretStr, type(None)}
_SECRET_SETTING = re.compile(
    r"""(?i)(access_key\w*|\bpassword|\bheaders\.[^=]+)\s*=\s*("[^"]*"|'[^']*'|.*)"""
)
_HEADERS = re.compile(r"""\bheaders\s*=\s*\{((?:"[^"]*"|'[^']*'|[^}])*)""")


def read_settings(
    path: Path, overrides: Overrides, settings_for: Callable[[str], type[StudySettings]]
) -> StudySettings:
    """The settings, with paths resolved beside the study. Every fault is raised at once."""
    data = _read_toml(path)
    changes, faults = _parse_overrides(overrides)
    kinds = [each.value_for(str) for each in changes if each.keys == ["kind"]]
    kind = kinds[-1] if kinds else data.get("kind")
    if not isinstance(kind, str):
        cure = 'Name the kind of study above the first [section], as in kind = "feeder"'
        raise InputError(Fault(f"{path}: kind", "the key is missing, or is not text", cure))
    model, directory = settings_for(kind), path.absolute().parent
    faults += [fault for each in changes if (fault := _apply(each, data, model))]
    faults += _zone_faults(path, data)
    if isinstance(data.get("timezone"), str) and (zone := parse_zone(data["timezone"])):
        data["timezone"] = zone.name  # The models know only IANA names and offsets.
    try:
        settings = model.model_validate(data, context={"directory": directory})
    except ValidationError as error:
        faults += _setting_faults(path, model, data, error.errors())
        # Nobody will get as far as reading the files, so their absence is reported here.
        faults += _missing_files(model, data, (), directory)
        raise InputError(*dict.fromkeys(faults)) from None
    refuse(faults)
    return settings


def _read_toml(path: Path) -> dict[str, Any]:
    text = decode(str(path), read_bytes(path, limit=MAX_STUDY_BYTES))
    # In TOML, "data\new.csv" would hold a line break. Forward slashes work on every system.
    text = _WINDOWS_PATH.sub(lambda match: re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", match[0]), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        place = f"{path}, line {number[1]}" if number else str(path)
        raise InputError(Fault(place, f"this is not valid TOML: {error}", _toml_cure(line))) from None


def _toml_cure(line: str) -> str:
    cures = {
        "[“”„‘’]": 'Replace the curly quotation marks by straight ones (")',
        "[\xa0\u200b\u3000]": "Replace the non-breaking or invisible space by a plain one",
        r"\\": "Write paths with / in place of \\",
        r"=\s*-?\d+,\d": "Write numbers with a decimal point and without thousands marks",
        r"=\s*[\d.]+\s*%": "Write a share, such as 0.05 for 5 %",
        r"=\s*(True|False|TRUE|FALSE)": "Write true or false in lower case",
        r"=\s*(?!true|false)[A-Za-z]": "Put text in quotation marks",
    }
    shown = "that line" if SECRET_NAME.search(line) or "headers" in line else quoted(line.strip())
    general = f"Correct {shown}" if line else "Close what was left open"
    return next((cure for pattern, cure in cures.items() if re.search(pattern, line)), general)


@dataclass(frozen=True)
class _Override:
    place: str
    keys: list[str]
    value: Any
    """None removes the key."""
    from_command_line: bool

    def value_for(self, annotation: Any) -> Any:
        """On the command line every value is text, so the setting's type decides how it is read."""
        if not self.from_command_line:
            return self.value
        choices = set(_choices(annotation))
        is_section = Source in choices and self.value.startswith("{")
        return _value(self.value, choices <= _WRITTEN_AS_TEXT and not is_section)


def _parse_overrides(overrides: Overrides) -> tuple[list[_Override], list[Fault]]:
    def split(dotted: str) -> list[str]:
        return [key.strip('"') for key in re.findall(r'"[^"]*"|[^.]+', dotted)]

    changes, faults = [], []
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            if isinstance(key, str) and split(key):
                changes.append(_Override(f"overrides[{key!r}]", split(key), _as_toml(value), False))
            else:
                faults.append(
                    Fault(f"overrides[{key!r}]", "this is not a key", "Write it as in 'solver.gap'")
                )
        return changes, faults
    for assignment in [overrides] if isinstance(overrides, str) else overrides:
        dotted, equals, text = (part.strip() for part in str(assignment).partition("="))
        if fault := secret_in_option("--set", str(assignment)):
            faults.append(fault)
        elif equals and split(dotted):
            changes.append(_Override(f"--set {assignment}", split(dotted), text, True))
        else:
            cure = "Write it as in --set solver.gap=0.01"
            faults.append(Fault(f"--set {assignment}", "this is not KEY=VALUE", cure))
    return changes, faults


def secret_in_option(flag: str, assignment: str) -> Fault | None:
    """An option's KEY=VALUE becomes a flow's parameter, which Prefect stores and shows."""
    values = [value for _, value in _SECRET_SETTING.findall(assignment)]
    for headers in _HEADERS.findall(assignment):
        values += re.findall(r"""=\s*("[^"]*"|'[^']*'|[^,]*)""", headers)
    if not holds_secret(assignment) and all(map(REFERENCE.search, values)):
        return None
    key = re.split(r"[=:\s]", assignment.strip())[0]
    cure = "Put the secret into an environment variable, and write ${NAME} in its place, in single quotes"
    return Fault(
        f"{flag} {key}={HIDDEN}", "this holds a secret or a header's value, which would be stored", cure
    )


def _as_toml(value: Any) -> Any:
    """A copy of a Python value, in the types that a TOML file would give."""
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True, exclude_unset=True)
    elif hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_toml(each) for key, each in value.items() if each is not None}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [_as_toml(each) for each in items]
    return value


def _apply(change: _Override, data: dict[str, Any], model: type[BaseModel]) -> Fault | None:
    node: Any = data
    annotation: Any = model
    for depth, name in enumerate(change.keys, 1):
        is_index = isinstance(node, list) and name.isdecimal() and int(name) < len(node)
        key = cast(Any, int(name) if is_index else name)
        if not isinstance(node, dict) and not is_index:
            problem = f"{'.'.join(change.keys[: depth - 1])} has no part {quoted(name)}"
            return Fault(change.place, problem, "Set it as a whole")
        absent = isinstance(node, dict) and key not in node
        if change.value is None and absent and name not in (known := _fields(annotation, node)):
            cure = suggestion(name, [*known, *node]) or "Leave this override out"
            return Fault(change.place, f"there is no {quoted(name)} to remove", cure)
        annotation = _child(annotation, node, key)
        if depth < len(change.keys):
            if absent and change.value is not None:
                node[key] = {}
            node = {} if absent and change.value is None else node[key]
        elif change.value is not None:
            value = change.value_for(annotation)
            if not absent and not change.from_command_line:
                _warn_of_dropped_keys(change.place, node[key], value)
            node[key] = value
        elif not absent:
            del node[key]
    return None


def _warn_of_dropped_keys(place: str, old: Any, new: Any) -> None:
    """A caller who gives a dict may have meant to change only the keys in it."""
    if isinstance(old, dict) and isinstance(new, dict) and new and (dropped := [*old.keys() - new.keys()]):
        log.warning(
            "%s replaces the whole section, and so removes %s. A dotted key changes one setting.",
            place,
            listing(sorted(dropped)),
        )


def _value(text: str, is_text: bool) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text
    return text if is_text and not isinstance(value, str) else value


def _choices(annotation: Any) -> list[Any]:
    """The plain types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        return _choices(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [choice for each in get_args(annotation) for choice in _choices(each)]
    return [annotation]


def _fields(annotation: Any, value: Any) -> dict[str, Any]:
    """The keys that a section may have, with their annotations. Its `type` picks among several models."""
    models = [each for each in _choices(annotation) if isinstance(each, type) and issubclass(each, BaseModel)]
    tag = value.get("type") if isinstance(value, dict) else None
    tagged = [
        each
        for each in models
        if "type" in each.model_fields
        if tag in get_args(each.model_fields["type"].annotation)
    ]
    fields = {
        field.alias or name: field.annotation
        for each in tagged or models
        for name, field in each.model_fields.items()
    }
    for choice in _choices(annotation):
        if get_origin(choice) is dict and get_origin(get_args(choice)[0]) is Literal:
            fields |= dict.fromkeys(get_args(get_args(choice)[0]), get_args(choice)[1])
    return fields


def _child(annotation: Any, value: Any, key: str | int) -> Any:
    for choice in _choices(annotation):
        if get_origin(choice) is dict and isinstance(key, str):
            return get_args(choice)[1]
        if get_origin(choice) in (list, tuple) and isinstance(key, int):
            return get_args(choice)[0]
    return _fields(annotation, value).get(str(key))


def _locate(model: type[BaseModel], data: Any, error: ErrorDetails) -> tuple[Keys, dict[str, Any]]:
    """An error's keys without pydantic's names for union members, and the keys allowed beside the last."""
    keys, known, annotation, entered = [], {}, model, False
    for depth, key in enumerate(error["loc"], 1):
        last = depth == len(error["loc"])
        if isinstance(data, dict) and data.get("type") == key and not entered and not (last and key in data):
            entered = True
            continue
        present = key in data if isinstance(data, dict) else isinstance(data, list) and isinstance(key, int)
        if present or (last and error["type"] == "missing"):
            keys.append(key)
            known, annotation = _fields(annotation, data), _child(annotation, data, key)
            data, entered = None if last else cast(Any, data)[key], False
    return tuple(keys), known


def _dotted(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def _setting_faults(path: Path, model: type[BaseModel], data: Any, errors: list[ErrorDetails]) -> list[Fault]:
    located = [(*_locate(model, data, error), error) for error in errors]
    faults: dict[Keys, Fault] = {}
    for keys, known, error in located:
        # A union objects once for each member: the member that got furthest is the one that was meant.
        union = error["type"].endswith("_type") or error["type"] == "literal_error"
        if union and any(len(other) > len(keys) and other[: len(keys)] == keys for other, _, _ in located):
            continue
        problem, cure = _describe(error, keys, known)
        if union and keys in faults and cure != faults[keys].cure:
            cure = f"{faults[keys].cure}, or {cure.removeprefix('It should be ')}"
        faults[keys] = Fault(f"{path}: {_dotted(keys)}" if keys else str(path), problem, cure)
    return list(faults.values())


def _describe(error: ErrorDetails, keys: Keys, known: dict[str, Any]) -> tuple[str, str]:
    value, context = error["input"], error.get("ctx", {})
    if error["type"] == "extra_forbidden" or error["loc"][-1:] == ("[key]",):
        cure = suggestion(str(keys[-1]), known) or f"Remove it; the keys here are {listing(known, 40)}"
        return "unknown key", cure
    if error["type"] == "missing":
        return "the key is missing", "Add it"
    if error["type"] == "union_tag_not_found":
        return f"the key {context['discriminator']} is missing", "Add it"
    if error["type"] == "union_tag_invalid":
        near = suggestion(context["tag"], re.findall(r"'([^']*)'", context["expected_tags"]))
        return f"unknown type {quoted(context['tag'])}", near or f"Choose from {context['expected_tags']}"
    if error["type"] in ("value_error", "assertion_error"):
        problem, _, cure = str(context["error"]).rstrip(".").partition(". ")
        return problem, cure or "Correct it"
    shown = "this section" if isinstance(value, dict) else quoted(value) if isinstance(value, str) else value
    if any(key in ("headers", "access_key_id", "secret_access_key") for key in keys):
        shown = "this value"
    cure = re.sub(r"^(Input|String|Value|List|Dictionary) ", "It ", error["msg"])
    cure = re.sub(r"a valid dictionary.*", "a section with keys", cure.split(", unable")[0])
    return f"{hide_secrets(str(shown))[:100]} is not allowed", cure


def _zone_faults(path: Path, data: dict[str, Any]) -> Iterator[Fault]:
    sections = {"": data}
    for part in ("history", "profiles"):
        if isinstance(sources := data.get(part), dict):
            sections |= {f"{part}.{name}.": source for name, source in sources.items()}
    for prefix, section in sections.items():
        zone = section.get("timezone") if isinstance(section, dict) else None
        if isinstance(zone, str) and parse_zone(zone) is None:
            yield unknown_zone(f"{path}: {prefix}timezone", zone)


def _missing_files(annotation: Any, value: Any, keys: Keys, directory: Path) -> Iterator[Fault]:
    if isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _missing_files(_child(annotation, value, key), child, (*keys, key), directory)
    elif isinstance(value, str) and Path in _choices(annotation):
        try:
            path = locate(value, directory)
            if isinstance(path, Path) and not os.path.lexists(path):
                matching_files(path, _dotted(keys))
        except InputError as error:
            yield from error.faults
