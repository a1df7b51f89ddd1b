"""The examples of docs/python-api.md run as they are written."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import nightplan as api
from nightplan import kinds

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "python-api.md").read_text("utf-8")


@pytest.mark.slow
def test_the_examples_run_in_order_without_prefect(nightplan, tmp_path):
    nightplan("init", "feeder", tmp_path / "my-feeder")
    (tmp_path / "plan.csv").write_text("year,bus,asset,units\n1,34,pv,2\n")
    short = ("--set", "horizon.years=1", "--set", "replay.years=none", "--set", "scenarios.count=12")
    nightplan("evaluate", tmp_path / "my-feeder" / "study.toml", tmp_path / "plan.csv", *short)
    nightplan.workspace.rename(tmp_path / "workspace")
    examples = re.findall(r"^```python\n(.*?)^```", MANUAL, re.MULTILINE | re.DOTALL)
    assert len([line for line in examples[0].splitlines() if line]) == 5
    program = "\n".join([*examples, "import sys", "assert 'prefect' not in sys.modules"])
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "units" in done.stdout and "horizon.yaers unknown key" in done.stdout


def test_every_public_name_exists_and_is_in_the_manual():
    for module, manual in ((api, MANUAL), (kinds, (DOCS / "adding-a-study-kind.md").read_text("utf-8"))):
        for name in module.__all__:
            assert getattr(module, name) and name in dir(module)
            assert re.search(rf"`(nightplan\.)?{name}\b", manual), name


def test_importing_the_package_imports_no_library():
    program = "import sys, nightplan; nightplan.InputError; assert 'polars' not in sys.modules"
    subprocess.run([sys.executable, "-P", "-c", program], check=True)
