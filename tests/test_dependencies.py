"""pyproject.toml declares every library that the code imports, and keeps developers' tools from users."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
REQUIRED = PYPROJECT["project"]["dependencies"]
EXTRAS = PYPROJECT["project"]["optional-dependencies"]
FOR_USERS = REQUIRED + [each for extra, listed in EXTRAS.items() if extra != "dev" for each in listed]


def names_of(requirements):
    """The distributions' names, in the one spelling that pip compares."""
    return {re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", each)[0]).lower() for each in requirements}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name.partition(".")[0] for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


def undeclared_imports(paths, requirements, own_packages):
    assert paths
    declared, distributions = names_of(requirements), packages_distributions()
    return {
        package: path.relative_to(ROOT).as_posix()
        for path in paths
        for package in set(imported_packages(path)) - sys.stdlib_module_names - own_packages
        if not declared & names_of(distributions.get(package, [package]))
    }


def test_the_source_imports_only_declared_libraries():
    folders = [ROOT.joinpath(*each.split(".")[1:]) for each in PYPROJECT["tool"]["setuptools"]["packages"]]
    paths = [path for folder in folders for path in folder.glob("*.py")]
    assert undeclared_imports(paths, FOR_USERS, {"nightplan"}) == {}


def test_the_tests_import_only_declared_libraries():
    paths = list((ROOT / "tests").rglob("*.py"))
    own_packages = {"nightplan", *(path.stem for path in (ROOT / "tests").iterdir())}
    assert undeclared_imports(paths, FOR_USERS + EXTRAS["dev"], own_packages) == {}


def test_every_dependency_has_a_lower_bound():
    assert [each for each in FOR_USERS if ">=" not in each] == []


def test_a_plain_install_brings_no_developer_tools():
    assert "dev" not in PYPROJECT.get("dependency-groups", {}), "use `uv add --optional dev`"
    assert names_of(FOR_USERS) & names_of(EXTRAS["dev"]) == set()
