import re
import shutil
from importlib.resources import files
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from nightplan.models.feeder.kind import KIND
from nightplan.readers.study import read_settings
from nightplan.readers.tables import read_inputs
from nightplan.schemas.study import Study

EXAMPLES = Path(str(files("nightplan.examples")))


def read_study(path):
    settings = read_settings(path, [], lambda _: KIND.settings)
    tables, names, faults = read_inputs(KIND.input_files(settings))
    assert faults == []
    return Study(settings, tables, files=names)


@pytest.mark.parametrize("case", "abc")
def test_the_published_cases_are_complete(case):
    study = read_study(EXAMPLES / f"paper/case-{case}.toml")
    assert KIND.input_faults(study) == []
    assert KIND.make_scenarios(study)["scenarios"].height == 216


def test_every_option_that_the_example_offers_can_be_switched_on(tmp_path):
    shutil.copytree(EXAMPLES / "feeder", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "study.toml"
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    (tmp_path / "curve.csv").write_text("wind_speed_ms,power_kw\n3,0\n12,250\n25,250\n")
    study = read_study(path)
    assert "battery" in study.settings.assets
    assert KIND.input_faults(study) == []


def test_the_generated_history_is_what_the_example_names(tmp_path):
    KIND.generate_example(tmp_path)
    history = {}
    for kind, source in read_study(EXAMPLES / "feeder/study.toml").settings.history.items():
        table = pl.read_csv(tmp_path / source.file.name)
        assert table["time"].n_unique() == 8784 + 8760
        assert ("generated" in source.column) == (kind in ("demand", "price"))
        history[kind] = table[source.column].to_numpy()
    assert history["irradiance"].reshape(-1, 24).mean(axis=0).argmax() == 12
    assert np.array_equal(history["temperature"][60 * 24 : 8784], history["temperature"][8784 + 59 * 24 :])
