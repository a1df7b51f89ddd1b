"""Writes the shipped examples out."""

import shutil
import tempfile
import tomllib
from pathlib import Path

from ..models.registry import find_kind
from ..schemas.errors import Fault, InputError, refuse

EXAMPLES = Path(__file__).parents[1] / "examples"


def write_example(kind_name: str, directory: Path, example: str | None = None) -> list[Path]:
    """The files written. If any of them is there already, none is."""
    kind = find_kind(kind_name, "KIND")
    example = example or kind.name
    if example not in (known := _examples_of(kind.name)):
        problem = f"the kind {kind.name} has no example {example!r}"
        raise InputError(Fault("--example", problem, f"Use one of {', '.join(known)}"))
    if directory.exists() and not directory.is_dir():
        raise InputError(Fault(str(directory), "this is a file", "Name a folder"))
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(
            shutil.copytree(EXAMPLES / example, Path(scratch, "study"), copy_function=shutil.copyfile)
        )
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


def _examples_of(kind_name: str) -> list[str]:
    studies = EXAMPLES.glob("*/*.toml")
    return sorted(
        {path.parent.name for path in studies if tomllib.loads(path.read_text("utf-8"))["kind"] == kind_name}
    )
