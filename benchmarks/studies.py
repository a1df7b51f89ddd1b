"""Studies read straight from their files, without a workspace."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nightplan.models.registry import find_kind
from nightplan.readers.series.history import read_history
from nightplan.readers.study import read_settings
from nightplan.readers.tables import read_inputs
from nightplan.schemas.errors import refuse
from nightplan.schemas.study import Study

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def load_study(path: Path, overrides: Sequence[str] = ()) -> Study:
    settings = read_settings(path, overrides, lambda name: find_kind(name).settings)
    kind = find_kind(settings.kind)
    tables, files, faults = read_inputs(kind.input_files(settings))
    refuse(faults)
    sources = settings.history.items()
    history = {name: read_history(name, source, settings.timezone).series for name, source in sources}
    study = Study(settings, tables, history, files)
    refuse(kind.input_faults(study))
    return study


def with_scenarios(study: Study) -> Study:
    return replace(study, tables=study.tables | find_kind(study.settings.kind).make_scenarios(study))
