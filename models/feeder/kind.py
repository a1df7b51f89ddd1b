"""The study kind `feeder`."""

from pathlib import Path
from typing import Any

import polars as pl

from ...schemas.errors import Fault
from ...schemas.kind import StudyKind
from ...schemas.network import Branches, Buses
from ...schemas.outcome import Outcome, SolveContext
from ...schemas.page import Page, StoredRun
from ...schemas.study import Study
from ...schemas.tables import NetworkFile, TableFile
from .inputs.faults import feeder_faults
from .inputs.network_building import network_notes
from .inputs.scenarios import make_scenarios, scenario_faults, scenario_files
from .inputs.settings import FeederSettings
from .tables import RESULT_TABLES, Plan
from .validation.verification import objections


class Feeder(StudyKind[FeederSettings]):
    name = "feeder"
    settings = FeederSettings
    objective_label = "Present cost"
    plan_view = "feeder_plan"
    plan_table = Plan
    result_tables = RESULT_TABLES
    headline_kpis = (
        "wind_kw",
        "pv_kw",
        "capacitor_kvar",
        "transformer_kva",
        "battery_kw",
        "unserved_mwh",
        "ac_violation_hours",
    )

    def input_files(self, settings: FeederSettings) -> dict[str, TableFile | NetworkFile]:
        network, files = settings.network, dict[str, TableFile | NetworkFile](scenario_files(settings))
        if network.file is not None:
            return files | {"network": NetworkFile("network.file", network.file)}
        if network.buses is not None:
            files["buses"] = TableFile("network.buses", network.buses, Buses)
        if network.branches is not None:
            files["branches"] = TableFile("network.branches", network.branches, Branches, may_be_empty=True)
        return files

    def input_faults(self, study: Study[FeederSettings]) -> list[Fault]:
        faults = feeder_faults(study)
        return faults + scenario_faults(
            study, has_network=not faults and {"buses", "branches"} <= study.tables.keys()
        )

    def input_warnings(self, study: Study[FeederSettings]) -> list[str]:
        return network_notes(study)

    def make_scenarios(self, study: Study[FeederSettings]) -> dict[str, pl.DataFrame]:
        return make_scenarios(study)

    def solve(self, study: Study[FeederSettings], context: SolveContext) -> Outcome:
        from .planning import plan_feeder

        return plan_feeder(study, context)

    def evaluate(self, study: Study[FeederSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate_plan

        return evaluate_plan(study, plan, context)

    def build_model(self, study: Study[FeederSettings]) -> Any:
        from .formulation.whole_problem import build_whole_problem

        return build_whole_problem(study)

    def verify(self, study: Study[FeederSettings], outcome: Outcome) -> list[str]:
        return objections(study, outcome)

    def page(self, run: StoredRun) -> Page:
        from .results.figures.page import feeder_page

        return feeder_page(run)

    def generate_example(self, directory: Path) -> None:
        from .inputs.example import generate_history

        generate_history(directory)


KIND = Feeder()
