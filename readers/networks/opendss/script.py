"""The guard between a user's script and the engine.

No line is passed on as it was written. Each is taken apart, its words are looked up in `vocabulary`, and a
new command is written with full names and an explicit object. So the engine never resolves an abbreviation,
a variable or a file's name, and never has to agree with the guard on which object is active.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ....schemas.errors import Fault, InputError, refuse
from . import vocabulary
from .data_files import array_from_file, columns_of, coordinates, place_of
from .files import CircuitFiles, MissingFileError
from .tokens import Parameter, ScriptError, is_yes, parameters, written
from .vocabulary import FILE, ONLY_OFF, OWN, PASSED_OVER, REFUSED, Word, Words

_MOST_DEPTH, _MOST_LINES, _MOST_FAULTS, _LONGEST_VARIABLE = 30, 2_000_000, 30, 1_000_000
_VARIABLE = re.compile(r"(?<![\w.])@\w+\^?")
_NO_CIRCUIT = "it does not describe a circuit"
_REMOVE = "Remove it, or make the line a comment with !"
_ARRAYS = {"Mult", "PMult", "QMult", "Hour"}
# By option: how the only value begins under which the circuit means what it says.
_ONLY_VALUES = {"Loadmodel": ("p", "powerflow"), "Cktmodel": ("m", "multiphase")}


@dataclass
class Script:
    commands: list[tuple[str, str]] = field(default_factory=list)
    """Each with its place in the user's files."""
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    rated: set[str] = field(default_factory=set)
    """The objects that were given a rating, as `class.name` in lower case. `class.*` is a batch of them."""
    notes: list[tuple[str | None, str]] = field(default_factory=list)


def read_script(files: CircuitFiles) -> Script:
    """Raises `InputError` with every line that is refused."""
    guard = _Guard(files)
    try:
        guard.run(files.master)
    except ScriptError as error:
        guard.faults.append(Fault(str(files.master), str(error), error.cure))
    refuse(guard.faults)
    if not any(command.startswith("New Circuit.") for _, command in guard.script.commands):
        raise InputError(Fault(str(files.master), "it defines no circuit", "Name the circuit's master file"))
    return guard.script


class _Guard:
    def __init__(self, files: CircuitFiles) -> None:
        self.files, self.script, self.faults = files, Script(), list[Fault]()
        self.folder, self.place, self.open_files, self.line_count = files.master.parent, "", list[Path](), 0
        self.class_name, self.object_name, self.is_snapshot = "", "", True
        self.variables: dict[str, str] = {}
        self.shapes: defaultdict[str, dict[str, str]] = defaultdict(dict)
        """What each shape was told of its length and interval, which decide how its files are read."""

    def run(self, path: Path) -> None:
        if path in self.open_files or len(self.open_files) >= _MOST_DEPTH:
            raise ScriptError(f"{path.name} is read again from within itself", "Remove the loop")
        lines, is_comment, self.folder = self.files.read_lines(path), False, path.parent
        self.open_files.append(path)
        for number, line in enumerate(lines, 1):
            self.place, self.line_count = f"{path}, line {number}", self.line_count + 1
            if self.line_count > _MOST_LINES:
                problem = f"the script runs to more than {_MOST_LINES:,} lines"
                raise InputError(Fault(str(self.files.master), problem, "Keep only one feeder in it"))
            if is_comment := is_comment or line.lstrip().startswith("/*"):
                is_comment = "*/" not in line
                continue
            try:
                self._line(line)
            except ScriptError as error:
                self.faults.append(Fault(f"{path}, line {number}", str(error), error.cure))
            if len(self.faults) >= _MOST_FAULTS:
                refuse(self.faults)
        self.open_files.pop()

    def _line(self, line: str) -> None:
        # OpenDSS itself wants a space after the tilde, but people leave it out.
        given = list(parameters(re.sub(r"^\s*~", "~ ", line)))
        if not given or given[0] == ("", ""):
            return
        if given[0].name:
            *target, name = given[0].name.split(".")
            if target:
                self._select(".".join(target))
            return self._edit("Edit", self._filled([Parameter(name, given[0].value), *given[1:]]))
        command = vocabulary.COMMANDS.find(given[0].value)
        if command is None:
            raise ScriptError(f"{given[0].value[:60]!r} is no command of OpenDSS")
        if command.mark == REFUSED:
            raise ScriptError(f"the command {command.name} is refused, because {_NO_CIRCUIT}", _REMOVE)
        if command.mark == PASSED_OVER:
            return self._note(command.name, f"this command is passed over, because {_NO_CIRCUIT}")
        if command.name == "var":
            return self._define(given[1:])
        return self._command(command.name, self._filled(given[1:]))

    def _command(self, name: str, given: list[Parameter]) -> None:
        if name in ("More", "M", "~"):
            self._edit("Edit", given)
        elif name in ("Set", "Solve"):
            self._options(given)
            if name == "Solve" and self.is_snapshot:
                self._emit("Solve")
        elif name in vocabulary.ARGUMENTS:
            named = {word.name: value for word, value in self._named(vocabulary.ARGUMENTS[name], given, name)}
            if name != "SetBusXY":
                self._emit(name, *(f"{key}={written(value)}" for key, value in named.items()))
            elif place := place_of([named.get("X", ""), named.get("Y", "")]):
                self.script.places[named.get("Bus", "").lower()] = place
        elif name in ("Redirect", "Compile", "Buscoords", "LatLongCoords"):
            self._file_command(name, self._first(name, given))
        elif name in ("New", "Edit", "BatchEdit", "Select", "Enable", "Disable", "Open", "Close"):
            self._object_command(name, self._first(name, given), given[1:])
        else:
            self._emit("Clear" if name == "ClearAll" else name)

    def _first(self, command: str, given: list[Parameter]) -> str:
        if not given:
            raise ScriptError(f"{command} names nothing")
        return given[0].value

    def _object_command(self, name: str, target: str, given: list[Parameter]) -> None:
        class_name, _, object_name = target.partition(".")
        if class_name.lower() == "circuit" and name == "New":
            self.class_name, self.object_name = "Vsource", "source"
            return self._emit(
                "New", f"Circuit.{re.sub(r'[^A-Za-z0-9_-]', '_', object_name)}", *self._set(given)
            )
        self._select(target)
        if name in ("New", "Edit", "BatchEdit"):
            self._edit(name, given)
        elif name != "Select" and self.class_name.lower() in vocabulary.CLASSES:
            if not all(each.value.isdecimal() for each in given):
                raise ScriptError(f"{name} takes only the numbers of a terminal and a conductor")
            self._emit(name, self._target(), *(each.value for each in given[:2]))

    def _file_command(self, name: str, file: str) -> None:
        folder = self.folder
        if name in ("Redirect", "Compile"):
            try:
                path = self.files.find(file, folder)
            except MissingFileError:
                if Path(file).suffix:
                    raise
                path = self.files.find(f"{file}.dss", folder)
            self.run(path)
            self.folder = path.parent if name == "Compile" else folder
            return
        try:
            found = dict(coordinates(self.files, self.files.find(file, folder)))
        except MissingFileError:
            return self._note(file, "this file of coordinates is missing")
        for bus, place in found.items():
            if place:
                self.script.places[bus] = place if name == "Buscoords" else (place[1], place[0])
            else:
                self._note(file, "some of its lines have no two numbers, and give no coordinates")

    def _define(self, given: list[Parameter]) -> None:
        for name, value in given:
            if name:
                self.variables[name.lower()] = self._substituted(value)

    def _substituted(self, value: str) -> str:
        if "@" not in value:
            return value
        size = 0

        def known(match: re.Match[str]) -> str:
            nonlocal size
            text = self.variables.get(match[0].lower().removesuffix("^"), match[0])
            if (size := size + len(text)) > _LONGEST_VARIABLE:
                raise ScriptError("its variables are too long")
            return text

        return _VARIABLE.sub(known, value)

    def _filled(self, given: list[Parameter]) -> list[Parameter]:
        """With their variables, and only as far as the first empty value, at which OpenDSS stops."""
        count = next((place for place, each in enumerate(given) if not each.value.strip()), len(given))
        if any(each.value for each in given[count:]):
            self._note(self.place, "what follows an empty value is ignored, as it is by OpenDSS")
        return [Parameter(name, self._substituted(value)) for name, value in given[:count]]

    def _select(self, target: str) -> None:
        class_name, dot, name = target.partition(".")
        class_name, name = (class_name, name) if dot else (self.class_name, target)
        known = (vocabulary.CLASSES | vocabulary.UNUSED_CLASSES).get(class_name.lower())
        self.class_name, self.object_name = known or class_name, name
        if known is None:
            cure = "Remove it, or replace it by a load or a generator"
            raise ScriptError(f"Nightplan cannot represent {target[:60]!r}", cure)

    def _target(self) -> str:
        return written(f"{self.class_name}.{self.object_name}")

    def _edit(self, command: str, given: list[Parameter]) -> None:
        if not self.class_name:
            raise ScriptError("there is no object yet that it could belong to")
        if self.class_name.lower() in vocabulary.UNUSED_CLASSES:
            self._note(self.class_name, "objects of this class are passed over")
        elif self.class_name.lower() in vocabulary.CLASSES:  # Any other has its fault already.
            self._emit(command, self._target(), *self._set(given, is_batch=command == "BatchEdit"))

    def _named(self, words: Words, given: list[Parameter], owner: str) -> Iterator[tuple[Word, str]]:
        word = None
        for name, value in given:
            word = words.find(name) if name else words.after(word)
            if word is None:
                raise ScriptError(f"{owner} has no property for {(name or value)[:60]!r}")
            if word.mark == REFUSED or (word.mark == ONLY_OFF and is_yes(value)):
                raise ScriptError(f"{word.name} of {owner} is refused, because {_NO_CIRCUIT}", _REMOVE)
            if word.mark == PASSED_OVER:
                self._note(f"{word.name} of {owner}", "this setting is passed over")
            elif word.mark not in (ONLY_OFF, OWN):
                yield word, value

    def _set(self, given: list[Parameter], *, is_batch: bool = False) -> Iterator[str]:
        class_name = self.class_name
        key = f"{class_name}.{'*' if is_batch else self.object_name}".lower()
        for word, value in self._named(vocabulary.properties(class_name), given, class_name):
            name = word.name
            if name in ("NormAmps", "NormHkVA") or (
                name == "Like" and f"{class_name}.{value}".lower() in self.script.rated
            ):
                self.script.rated.add(key)
            if class_name in ("LoadShape", "XYcurve"):
                yield from self._shape_property(self.shapes[key], word, value)
            elif "=" in value and (numbers := array_from_file(self.files, self.folder, value)):
                yield f"{name}={_array(numbers)}"
            else:
                yield f"{name}={written(value)}"

    def _shape_property(self, shape: dict[str, str], word: Word, value: str) -> Iterator[str]:
        name, columns = word.name, {}
        if word.mark == FILE:
            names = ["XArray", "YArray"] if self.class_name == "XYcurve" else ["Mult"]
            names += ["QMult"] * (name == "PQCSVFile")
            if re.fullmatch(r"[0.]+", shape.get("Interval", "1").strip()):
                names.insert(0, "Hour")
            path = self.files.find(value, self.folder)
            columns = dict(zip(names, columns_of(self.files, path, name.lower(), len(names)), strict=True))
        elif "=" in value and (numbers := array_from_file(self.files, self.folder, value)):
            columns = {name: numbers}
        elif name == "Action":
            if not value.lower().startswith("n"):
                raise ScriptError(f"Action={value[:60]} of LoadShape is refused, because it writes", _REMOVE)
            yield "Action=normalize"
        else:
            shape[name.removeprefix("S").removeprefix("M") if name.endswith("Interval") else name] = value
            yield f"{name}={written(value)}"
        for name, numbers in columns.items():
            count = shape.get("NPts", "")
            if name in _ARRAYS | {"XArray", "YArray"} and (
                not count.isdecimal() or len(numbers) < int(count)
            ):
                if count.isdecimal():
                    self._note(f"{self.class_name}.{self.object_name}", "its file is shorter than its npts")
                shape["NPts"] = str(len(numbers))
                yield f"NPts={len(numbers)}"
            yield f"{name}={_array(numbers)}"

    def _options(self, given: list[Parameter]) -> None:
        for word, value in self._named(vocabulary.OPTIONS, given, "Set"):
            name = word.name
            if name in ("element", "object"):
                self._select(value)
            elif name in ("type", "class"):
                self._select(f"{value}.")
            elif name == "mode":
                self.is_snapshot = value.lower().startswith("s")
                if not self.is_snapshot:
                    self._note(
                        f"mode={value[:60]}", "this mode is not run; the circuit is taken as it stands"
                    )
            elif name in _ONLY_VALUES:
                if not value.lower().startswith(_ONLY_VALUES[name][0]):
                    cure = f"Describe the circuit for {name}={_ONLY_VALUES[name][1]}"
                    raise ScriptError(f"Nightplan cannot represent {name}={value[:60]}", cure)
            elif name == "Controlmode":
                self._emit("Set", f"Controlmode={'off' if value.lower().startswith('o') else 'static'}")
            else:
                numbers = array_from_file(self.files, self.folder, value) if "=" in value else None
                self._emit("Set", f"{name}={_array(numbers) if numbers else written(value)}")

    def _emit(self, *words: str) -> None:
        self.script.commands.append((self.place, " ".join(words)))

    def _note(self, subject: str, text: str) -> None:
        self.script.notes.append((subject, text))


def _array(numbers: list[float]) -> str:
    return f"[{' '.join(map(repr, numbers))}]"
