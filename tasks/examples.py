"""Writes the shipped examples out."""

import shutil
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from ..models.registry import find_kind
from ..schemas.errors import Fault, InputError, refuse
from ..schemas.kind import StudyKind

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
    if directory.exists() and not directory.is_dir():
        raise InputError(Fault(str(directory), "this is a file", "Name a folder"))
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "study")
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(known[example], draft, ignore=ignored, copy_function=shutil.copyfile)
        if example == kind.name:
            kind.generate_example(draft)
        names = [path.relative_to(draft) for path in sorted(draft.rglob("*")) if path.is_file()]
        cure = "Name another folder; nothing is overwritten"
        refuse(
            Fault(str(directory / name), "it exists", cure) for name in names if (directory / name).exists()
        )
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
