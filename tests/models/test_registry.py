"""Study kinds that other packages add through an entry point."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support.studies import EXAMPLES

from nightplan import open_results
from nightplan.models import registry

VARIANT = """
import polars as pl
from nightplan import kinds
from nightplan_knapsack import Knapsack, Plan

class Odd(kinds.Table):
    small: pl.Int8 = kinds.column("")

class Kind(Knapsack):
    name = "other"
    {}
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = shutil.copytree(Path(__file__).parent / "data" / "knapsack", tmp_path_factory.mktemp("k") / "k")
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=source, check=True, capture_output=True)
    return next(source.glob("dist/*.whl"))


@pytest.fixture
def site(wheel, tmp_path, monkeypatch):
    """A folder of installed packages, for this process and its children."""
    folder = tmp_path / "site"
    zipfile.ZipFile(wheel).extractall(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    forget_plug_ins()
    yield folder
    forget_plug_ins()


def forget_plug_ins():
    for cached in (registry._plug_ins, registry._load, registry._warn_once):
        cached.cache_clear()
    for module in ("nightplan_knapsack", "other"):
        sys.modules.pop(module, None)


def install_other(site, kind_name, source):
    (site / "other.py").write_text(source)
    (metadata := site / "other-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: other\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[nightplan.kinds]\n{kind_name} = other:Kind\n")


@pytest.mark.usefixtures("prefect_server")
def test_an_outside_kind_runs_to_the_warehouse_and_the_report(nightplan, site, tmp_path):
    install_other(site, "other", "raise RuntimeError('broken')")
    study = nightplan.json("init", "knapsack", tmp_path / "study")["study"]
    ending = nightplan("run", study).out
    assert "Carry out bridge and tunnel." in ending and "Budget spent: 10 EUR" in ending
    results = open_results(nightplan.workspace)
    assert results.query("SELECT project, objective FROM knapsack_plan JOIN runs USING (run_id)").rows() == [
        ("bridge", 46),
        ("tunnel", 46),
    ]
    assert results.query("SELECT version FROM run_libraries WHERE library LIKE '%knapsack'").item() == "1.2"
    assert "Chosen projects" in next(nightplan.workspace.glob("reports/runs/*.html")).read_text("utf-8")
    assert nightplan.json("evaluate", study, nightplan.json("export", "latest")["path"])["objective"] == 46

    shutil.rmtree(site)
    forget_plug_ins()
    assert "tunnel" in nightplan("show", "projects").out
    assert "install the package that adds it" in nightplan("check", study, code=2).err


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import absent_library", "No module named 'absent_library'"),
        ("raise SystemExit(3)", "SystemExit"),
        ("Kind = 5", "no StudyKind"),
        ("from nightplan.kinds import StudyKind\nclass Kind(StudyKind): pass", "abstract"),
        (VARIANT.format("name = 'another'"), "calls itself 'another'"),
        (VARIANT.format("plan_view = 'absent'"), "not among its result_tables"),
        (VARIANT.format("result_tables = dict(knapsack_plan=Plan, runs=Plan)"), "a view 'runs'"),
        (
            VARIANT.format("result_tables = dict(knapsack_plan=Plan, feeder_plan=Plan)"),
            "a view 'feeder_plan'",
        ),
        (VARIANT.format("result_tables = {'knapsack_plan': Plan, 'My plan': Plan}"), "a-z"),
        (VARIANT.format("result_tables = dict(knapsack_plan=Odd)"), "cannot store"),
    ],
    ids=lambda each: each[:20],
)
def test_a_broken_plug_in_is_explained_and_spares_the_other_kinds(nightplan, site, tmp_path, source, words):
    install_other(site, "other", source)
    error = nightplan("init", "other", tmp_path / "study", code=2).err
    assert words in error and "the package other" in error
    assert registry.find_kind("knapsack").name == "knapsack"


def test_two_plug_ins_of_one_name_are_refused(nightplan, site, tmp_path):
    install_other(site, "knapsack", "")
    error = nightplan("init", "knapsack", tmp_path / "study", code=2).err
    assert "the package nightplan-knapsack and the package other" in error


def test_a_plug_in_cannot_replace_a_kind_of_nightplans(nightplan, site):
    install_other(site, "pallet-pool", "")
    assert "Ignoring the study kind" in nightplan("check", EXAMPLES / "pallet-pool" / "study.toml").err


def test_a_plug_in_cannot_write_into_the_view_of_another(nightplan, site, tmp_path):
    install_other(site, "other", VARIANT.format(""))
    study = nightplan.json("init", "knapsack", tmp_path / "study")["study"]
    (plan := tmp_path / "plan.csv").write_text("project\nroad\n")
    nightplan("evaluate", study, plan)
    error = nightplan("evaluate", study, plan, "--set", "kind=other", code=2).err
    assert "belongs to the study kind 'knapsack'" in error
    assert nightplan.column("SELECT project FROM knapsack_plan") == ["road"]
