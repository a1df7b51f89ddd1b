import re
import shutil
from importlib.resources import files
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.studies import read_study

from nightplan.models.feeder.kind import KIND

EXAMPLES = Path(str(files("nightplan.examples")))


@pytest.mark.parametrize("case", "abc")
def test_the_published_cases_are_complete(case):
    study = read_study(EXAMPLES / f"paper/case-{case}.toml")
    assert KIND.input_faults(study) == []
    assert KIND.make_scenarios(study)["scenarios"].height == 216


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = shutil.copytree(EXAMPLES / "feeder", tmp_path_factory.mktemp("example"), dirs_exist_ok=True)
    KIND.generate_example(folder)
    return folder


def test_every_option_that_the_example_offers_can_be_switched_on(example, tmp_path):
    shutil.copytree(example, tmp_path, dirs_exist_ok=True)
    path = tmp_path / "study.toml"
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    (tmp_path / "curve.csv").write_text("wind_speed_ms,power_kw\n3,0\n12,250\n25,250\n")
    study = read_study(path)
    assert "battery" in study.settings.assets
    assert KIND.input_faults(study) == []


def test_the_generated_history_is_what_the_example_names(example):
    history = {}
    for kind, source in read_study(example / "study.toml").settings.history.items():
        table = pl.read_csv(source.file)
        assert table["time"].n_unique() == 8784 + 8760
        assert ("generated" in source.column) == (kind in ("demand", "price"))
        history[kind] = table[source.column].to_numpy()
    assert history["irradiance"].reshape(-1, 24).mean(axis=0).argmax() == 12
    assert np.array_equal(history["temperature"][60 * 24 : 8784], history["temperature"][8784 + 59 * 24 :])
