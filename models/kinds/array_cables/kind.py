"""The study kind `array-cables`."""

from pathlib import Path
from types import MappingProxyType

import polars as pl

from ....schemas.errors import Fault
from ....schemas.kind import StudyKind
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.page import Page, StoredRun
from ....schemas.tables import NetworkFile, TableFile
from ...scenarios.weather import PowerCurve
from . import tables
from .example import write_wind_history
from .faults import study_faults
from .figures import layout_page
from .inputs import CableStudy
from .settings import ArrayCablesSettings
from .verification import objections
from .wind import make_wind_scenarios


class ArrayCables(StudyKind[ArrayCablesSettings]):
    name = "array-cables"
    settings = ArrayCablesSettings
    objective_label = "Lifetime cost"
    plan_view = "cable_layout"
    plan_table = tables.Plan
    result_tables = MappingProxyType(
        {
            "cable_layout": tables.Cables,
            "cable_investment_only_layout": tables.InvestmentOnlyCables,
            "cable_nodes": tables.PlacedNodes,
            "cable_prices": tables.LoadPrices,
            "cable_wind_scenarios": tables.WindScenarios,
        }
    )
    headline_kpis = ("investment", "loss_value", "length_m", "feeders")

    def input_files(self, settings: ArrayCablesSettings) -> dict[str, TableFile | NetworkFile]:
        files = {
            "nodes": ("farm.nodes", settings.farm.nodes, tables.Nodes),
            "cable_types": ("cables.types", settings.cables.types, tables.CableTypes),
            "price_list": ("cables.prices", settings.cables.prices, tables.PriceList),
            "wind_scenarios": ("wind.scenarios", settings.wind.scenarios, tables.WindScenarios),
            "power_curve": (
                "turbine.power_curve",
                settings.turbine and settings.turbine.power_curve,
                PowerCurve,
            ),
        }
        return {name: TableFile(key, path, table) for name, (key, path, table) in files.items() if path}

    def input_faults(self, study: CableStudy) -> list[Fault]:
        return study_faults(study)

    def make_scenarios(self, study: CableStudy) -> dict[str, pl.DataFrame]:
        return make_wind_scenarios(study)

    def solve(self, study: CableStudy, context: SolveContext) -> Outcome:
        from .planning import solve

        return solve(study, context)

    def evaluate(self, study: CableStudy, plan: pl.DataFrame, context: SolveContext) -> Outcome:
        from .evaluation import evaluate

        return evaluate(study, plan)

    def verify(self, study: CableStudy, outcome: Outcome) -> list[str]:
        return objections(study, outcome)

    def page(self, run: StoredRun) -> Page:
        return layout_page(run)

    def generate_example(self, directory: Path) -> None:
        write_wind_history(directory / "wind.csv")


KIND = ArrayCables()
