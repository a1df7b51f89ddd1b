from typing import Annotated, Literal

import pytest
from pydantic import Field

from nightplan.readers.study import read_settings
from nightplan.schemas.errors import InputError
from nightplan.schemas.settings import Settings, StudyPath
from nightplan.schemas.study import StudySettings


class Wind(Settings):
    type: Literal["wind"]
    hub_height_m: float = Field(gt=0)


class Pv(Settings):
    type: Literal["pv"]
    buses: list[int] | Literal["all"] = "all"


class Example(StudySettings):
    table: StudyPath
    assets: dict[str, Annotated[Wind | Pv, Field(discriminator="type")]]


STUDY = """name = "Süd"
kind = "example"
table = "data\\new.csv"  # as Windows writes it
[assets.wind]
type = "wind"
hub_height_m = 80
"""


@pytest.fixture
def read(tmp_path):
    def read(text, *overrides, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return read_settings(tmp_path / "study.toml", overrides, lambda kind: Example)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_by_windows(read, tmp_path, encoding):
    settings = read(STUDY.replace("\n", "\r\n"), encoding=encoding)
    assert (settings.name, settings.table) == ("Süd", tmp_path / "data/new.csv")


def test_overrides_take_the_type_of_their_key(read):
    settings = read(STUDY, "name=2030", "solver.gap=1e-2", "assets.roof.type=pv", "assets.roof.buses=[1, 2]")
    assert (settings.name, settings.solver.gap, settings.assets["roof"].buses) == ("2030", 0.01, [1, 2])


def test_a_zone_gets_its_standard_name(read):
    assert read(STUDY, "timezone=europe/berlin").timezone == "Europe/Berlin"
    assert read(STUDY, "timezone=JST").timezone == "+09:00"


def test_all_faults_are_listed_by_key(read):
    overrides = ["timezone=Berlin", "solver.gap=nan", "history.prices.series=x", "assets.a.type=pvv"]
    with pytest.raises(InputError) as error:
        read(STUDY.replace("hub_height", "hub_hight"), *overrides, "oops")
    cures = {fault.place.rpartition(": ")[2]: fault.cure for fault in error.value.faults}
    assert cures.pop("table").startswith("Correct the path")
    assert cures == {
        "--set oops": "Write it as in --set solver.gap=0.01",
        "timezone": "Perhaps you mean 'Europe/Berlin'",
        "solver.gap": "It should be a finite number",
        "history.prices": "Perhaps you mean 'price'",
        "assets.a": "Perhaps you mean 'pv'",
        "assets.wind.hub_height_m": "Add it",
        "assets.wind.hub_hight_m": "Perhaps you mean 'hub_height_m'",
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("80", "80,5", "line 6.*decimal point"),
        ('"Süd"', "“Süd”", "line 1.*curly"),
        ("kind", "#", "kind.*missing"),
    ],
)
def test_a_broken_study_names_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(STUDY.replace(old, new))
