"""A study kind in a package of its own: which projects give the most benefit within a budget."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

from nightplan import kinds


class KnapsackSettings(kinds.StudySettings):
    projects: kinds.StudyPath
    budget: float


class Projects(kinds.Table):
    project: str = kinds.column("The project's name", unique=True)
    cost: float = kinds.column("Its cost", unit="currency", ge=0)
    benefit: float = kinds.column("Its benefit", unit="currency")


class Plan(kinds.Table):
    """The projects to carry out."""

    project: str = kinds.column("The project's name", unique=True)


class Knapsack(kinds.StudyKind[KnapsackSettings]):
    name = "knapsack"
    settings = KnapsackSettings
    objective_label = "Benefit"
    plan_view = "knapsack_plan"
    plan_table = Plan
    result_tables = {"knapsack_plan": Plan}  # noqa: RUF012
    headline_kpis = ("spent",)
    example_folder = Path(__file__).parent / "example"

    def input_files(self, settings):
        return {"projects": kinds.TableFile("projects", settings.projects, Projects)}

    def input_faults(self, study):
        negative = kinds.Fault("budget", "it is negative", "Give 0 or more")
        return [negative] if study.settings.budget < 0 else []

    def solve(self, study, context):
        rows = study.tables["projects"].to_dicts()
        choices = (choice for size in range(len(rows) + 1) for choice in combinations(rows, size))
        affordable = (each for each in choices if sum(row["cost"] for row in each) <= study.settings.budget)
        best = max(affordable, key=lambda choice: sum(row["benefit"] for row in choice))
        outcome = self.evaluate(study, Plan.frame([(row["project"],) for row in best]), context)
        return replace(outcome, status="optimal", bound=outcome.objective)

    def evaluate(self, study, plan, context):
        projects = study.tables["projects"]
        kinds.refuse(kinds.unknown_ids(study, "plan", "project", projects["project"], "the projects", plan))
        chosen = projects.join(plan, on="project", how="semi", maintain_order="left")
        if chosen["cost"].sum() > study.settings.budget:
            return kinds.Outcome("infeasible", "The plan is over the budget.")
        return kinds.Outcome(
            "feasible",
            f"Carry out {' and '.join(chosen['project']) or 'nothing'}.",
            objective=chosen["benefit"].sum(),
            plan=chosen.select("project"),
            kpis=(kinds.Kpi("spent", chosen["cost"].sum(), "currency"),),
        )

    def verify(self, study, outcome):
        benefits = dict(study.tables["projects"].select("project", "benefit").rows())
        total = sum(benefits[project] for project in outcome.plan["project"])
        return kinds.objective_objections(outcome, total, maximise=True)

    def page(self, run):
        listing = kinds.Listing("Chosen projects", run.view("knapsack_plan"))
        spent = kinds.Headline("Budget spent", run.kpis["spent"], "currency")
        return kinds.Page([spent], [kinds.Section("The plan", [listing])])


KIND = Knapsack()
