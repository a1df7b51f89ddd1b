"""Writes a shipped example, or a first study for a user's network file."""

import os
import shutil
import tempfile
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..models.registry import find_kind
from ..schemas.errors import Fault, InputError, refuse
from ..schemas.kind import StudyKind
from ..schemas.tables import NetworkFile

EXAMPLES = Path(__file__).parents[1] / "examples"


def write_example(kind_name: str, directory: Path, example: str | None = None) -> list[Path]:
    """Write an example and return its files. If any of them exists already, nothing is written."""
    kind = find_kind(kind_name, "KIND")
    example, known = example or kind.name, _examples_of(kind)
    if not known:
        problem = f"the kind {kind.name} comes with no example"
        raise InputError(Fault("KIND", problem, "Write the study by hand, as its package describes"))
    if example not in known:
        problem = f"the kind {kind.name} has no example {example!r}"
        raise InputError(Fault("--example", problem, f"Use one of {', '.join(known)}"))
    with _draft_of(directory) as draft:
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(
            known[example], draft, ignore=ignored, copy_function=shutil.copyfile, dirs_exist_ok=True
        )
        kind.generate_example(draft)
        return _copy_new(draft, directory)


def write_first_study(
    kind_name: str,
    directory: Path,
    network: Path,
    substation: str | None = None,
    allowed_folders: Iterable[Path] = (),
) -> tuple[list[Path], list[str]]:
    """Write a study for a network file, which stays where it is. Returns the files, and notes for the user.

    Nothing is written if any of the files exists already, or if the study would have a fault.
    """
    from ..readers.networks.reading import read_network
    from .inputs import checked_study, gather_inputs, read_study

    kind, file, folder = find_kind(kind_name, "KIND"), network.expanduser().resolve(), directory.resolve()
    tables = read_network(NetworkFile("--network", file, (folder, *allowed_folders)))
    # A file in or beside the study's folder is likely to move with it.
    is_near = file.is_relative_to(folder.parent)
    named_as = Path(os.path.relpath(file, folder) if is_near else file).as_posix()
    with _draft_of(directory) as draft:
        notes = kind.write_first_study(draft, file, named_as, tables, substation)
        checked_study(
            gather_inputs(None, read_study(draft / "study.toml", {"network.file": str(file)})), None
        )
        return _copy_new(draft, directory), notes


@contextmanager
def _draft_of(directory: Path) -> Iterator[Path]:
    if directory.exists() and not directory.is_dir():
        raise InputError(Fault(str(directory), "this is a file", "Name a folder"))
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(scratch)


def _copy_new(draft: Path, directory: Path) -> list[Path]:
    names = [path.relative_to(draft) for path in sorted(draft.rglob("*")) if path.is_file()]
    cure = "Name another folder; nothing is overwritten"
    refuse(Fault(str(directory / name), "it exists", cure) for name in names if (directory / name).exists())
    # The study goes last, so that a folder with a study is complete.
    for name in sorted(names, key=lambda name: name.suffix == ".toml"):
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(draft / name, directory / name)
    return [directory / name for name in names]


def _examples_of(kind: StudyKind[Any]) -> dict[str, Path]:
    """The folder of each example, by its name."""
    if kind.example_folder is not None:
        folder = Path(kind.example_folder)
        return {kind.name: folder} if any(folder.glob("*.toml")) else {}
    return {
        path.parent.name: path.parent
        for path in sorted(EXAMPLES.glob("*/*.toml"))
        if tomllib.loads(path.read_text("utf-8"))["kind"] == kind.name
    }
