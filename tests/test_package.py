"""The layers' imports, and what an installed package holds."""

import ast
import shutil
import subprocess
import sys
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BELOW_TASKS = {"models", "readers", "reports", "schemas", "warehouse"}
MAY_IMPORT = {
    "api": {"tasks", *BELOW_TASKS, "pyomo"},
    "cli": {"api", "flows", "tasks", *BELOW_TASKS, "rich", "typer"},
    "flows": {"tasks", "schemas", "prefect"},
    "tasks": {*BELOW_TASKS, "prefect"},
    "models": {"schemas", "pyomo", "highspy"},
    "readers": {"schemas", "duckdb"},
    "reports": {"warehouse", "schemas"},
    "schemas": set(),
    "warehouse": {"schemas", "duckdb"},
}
GUARDED = set(MAY_IMPORT).union(*MAY_IMPORT.values())


def imports_of(path):
    """The layers and libraries that a module imports, also inside its functions."""
    package = ".".join(["nightplan", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            source = isinstance(node, ast.ImportFrom) and resolve_name(
                "." * node.level + (node.module or ""), package
            )
            for name in (f"{source}.{each.name}" if source else each.name for each in node.names):
                yield name.removeprefix("nightplan.").partition(".")[0]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_it_may(layer):
    forbidden = GUARDED - MAY_IMPORT[layer] - {layer}
    modules = list((ROOT / layer).rglob("*.py"))
    assert modules
    assert [(path.name, name) for path in modules for name in imports_of(path) if name in forbidden] == []


def test_among_the_readers_only_that_of_databases_imports_duckdb():
    assert [path.name for path in (ROOT / "readers").rglob("*.py") if "duckdb" in imports_of(path)] == [
        "databases.py"
    ]


def test_the_wheel_holds_every_file_of_the_source(tmp_path):
    source, folders = tmp_path / "source", [*MAY_IMPORT, "examples"]
    for folder in folders:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("__init__.py", "assets.py", "kinds.py", "py.typed"):
        shutil.copy(ROOT / name, source)
    expected = {
        f"nightplan/{path.relative_to(source).as_posix()}" for path in source.rglob("*") if path.is_file()
    }
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=source, check=True, capture_output=True)
    (wheel,) = source.glob("dist/*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected
