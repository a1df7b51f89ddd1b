"""The study kind `feeder`."""

from importlib import import_module
from pathlib import Path
from types import MappingProxyType
from typing import Any

import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.kind import Backtest, StudyKind
from ...schemas.network import Branches, Buses
from ...schemas.outcome import Outcome, SolveContext
from ...schemas.page import Headline, Page, StoredRun
from ...schemas.study import Study
from ...schemas.tables import NetworkFile, TableFile
from .assessing.tables import ASSESSMENT_TABLES, ASSESSMENT_TWINS
from .inputs.scenario_inputs import scenario_files
from .inputs.settings import FeederSettings
from .tables import RESULT_TABLES, Plan


class Feeder(StudyKind[FeederSettings]):
    name = "feeder"
    settings = FeederSettings
    objective_label = "Present cost"
    plan_view = "feeder_plan"
    plan_table = Plan
    result_tables = RESULT_TABLES | ASSESSMENT_TABLES | ASSESSMENT_TWINS
    assessment_views = MappingProxyType(
        {"years": "feeder_assessed_years", "violations": "feeder_violations", "hosting": "feeder_hosting"}
    )
    added_plan_columns = ("order_year", "branch")
    backtest = Backtest(
        "Peak demand against the futures",
        "Each point is the highest hour of the twelve months up to its date.",
        kpi="measured_peak_mw",
        view="feeder_peak_paths",
        column="peak_mw",
    )
    headline_kpis = (
        "wind_kw",
        "pv_kw",
        "capacitor_kvar",
        "transformer_kva",
        "battery_kw",
        "unserved_mwh",
        "ac_violation_hours",
        "years_within_limits",
        "median_generation_hosting_kw",
        "median_load_hosting_kw",
    )

    def name_objective(self, settings: FeederSettings) -> tuple[str, str]:
        return ("Hours beyond a limit", "h") if settings.is_assessment else super().name_objective(settings)

    def input_files(self, settings: FeederSettings) -> dict[str, TableFile | NetworkFile]:
        network, files = settings.network, dict[str, TableFile | NetworkFile](scenario_files(settings))
        if network.file is not None:
            file = NetworkFile("network.file", network.file, network.readable_folders, network.time_limit_s)
            return files | {"network": file}
        if network.buses is not None:
            files["buses"] = TableFile("network.buses", network.buses, Buses)
        if network.branches is not None:
            files["branches"] = TableFile("network.branches", network.branches, Branches, may_be_empty=True)
        return files

    def input_faults(self, study: Study[FeederSettings]) -> list[Fault]:
        from .assessing.checks import assess_faults
        from .inputs.faults import feeder_faults
        from .inputs.scenarios import scenario_faults

        faults = feeder_faults(study)
        has_network = not faults and {"buses", "branches"} <= study.tables.keys()
        return [*faults, *assess_faults(study.settings), *scenario_faults(study, has_network)]

    def input_warnings(self, study: Study[FeederSettings]) -> list[str]:
        from .inputs.network_building import network_notes

        return network_notes(study)

    def preload(self) -> None:
        from ..common.compiling import load_runtime
        from ..scenarios.sun import load_pvlib

        for module in (".inputs.scenarios", ".inputs.joint_scenarios", ".planning"):
            import_module(module, __package__)
        load_runtime()
        load_pvlib()

    def make_scenarios(self, study: Study[FeederSettings]) -> dict[str, pl.DataFrame]:
        from .inputs.scenarios import make_scenarios

        return make_scenarios(study)

    def solve(self, study: Study[FeederSettings], context: SolveContext) -> Outcome:
        if study.settings.is_assessment:
            from .assessing.assess import assess_feeder

            return assess_feeder(study, context)
        from .planning import plan_feeder

        return plan_feeder(study, context)

    def evaluate(self, study: Study[FeederSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .planning import evaluate_plan

        _refuse_assessment(study)
        return evaluate_plan(study, plan, context)

    def build_model(self, study: Study[FeederSettings]) -> Any:
        from .formulation.whole_problem import build_whole_problem

        _refuse_assessment(study)
        return build_whole_problem(study)

    def verify(self, study: Study[FeederSettings], outcome: Outcome) -> list[str]:
        from .assessing.checks import assessment_objections
        from .validation.verification import objections

        if study.settings.is_assessment:
            return list(assessment_objections(outcome))
        return objections(study, outcome)

    def preload_page(self) -> None:
        for module in (".validation.verification", ".results.figures.page"):
            import_module(module, __package__)

    def page(self, run: StoredRun) -> Page:
        from .results.figures.assessment import assessment_page
        from .results.figures.page import feeder_page

        return assessment_page(run) if run.run["status"] == "assessed" else feeder_page(run)

    def headlines(self, run: StoredRun) -> list[Headline]:
        from .results.figures.decision import headlines

        return super().headlines(run) if run.run["status"] == "assessed" else headlines(run)

    def generate_example(self, directory: Path) -> None:
        from .starters.example import generate_history
        from .starters.operator_example import generate_profiles

        if (directory / "grid").is_dir():
            generate_profiles(directory / "grid")
        elif (directory / "study.toml").exists():  # The published cases have all that they need.
            generate_history(directory)

    def write_first_study(
        self,
        directory: Path,
        file: Path,
        named_as: str,
        tables: dict[str, pl.DataFrame],
        substation: str | None,
    ) -> list[str]:
        from .starters.first_study import write_first_study

        return write_first_study(directory, file, named_as, tables, substation)


def _refuse_assessment(study: Study[FeederSettings]) -> None:
    if study.settings.is_assessment:
        raise InputError(Fault("task", "an assessment has no plan and no model", 'Set it to "plan"'))


KIND = Feeder()
