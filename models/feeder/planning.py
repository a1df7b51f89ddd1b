"""From a study to its outcome: solve, replay the plan in AC, refine the model if it erred, and value it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from ...schemas.errors import refuse
from ...schemas.outcome import Kpi, Outcome, SolveContext, proven_status
from ...schemas.study import Study
from ..common.compiling import announce_compiling
from ..common.progress import Progress
from .formulation.loss_segments import Calibration
from .inputs.hours import OperatingPeriods
from .inputs.plans import Ledger, keep_ledger, plan_frame, read_plan
from .inputs.problem import Problem, build_problem
from .inputs.scenarios import scenario_results
from .inputs.settings import FeederSettings
from .results.summary import describe
from .results.tabulation import result_kpis, result_tables
from .results.valuation import value_plan
from .solving.benders.warm_start import WarmStart
from .solving.incumbent import Incumbent
from .solving.solver import FeederSolver, SearchByproducts
from .solving.subproblems.periods import load_dual_simplex
from .validation.assessment import Assessment
from .validation.refinement import recalibrated, with_missed_hours
from .validation.replay import ReplayedYear, replay_year

FeederStudy = Study[FeederSettings]

# The LPs' own tolerance. A bound further above the objective than this share is left for `verify` to refuse.
_BOUND_TOLERANCE = 1e-7


def plan_feeder(study: FeederStudy, context: SolveContext) -> Outcome:
    """Find the plan of least present cost."""
    run = _Run(study, build_problem(study), context)
    run.byproducts = SearchByproducts(WarmStart.from_bytes(context.memory))
    earlier = _earlier_fleets(study, run.problem, context.start_plan)

    def search(solver: FeederSolver) -> Ledger | Outcome:
        context.report("Solving")
        starts = earlier + (
            [] if run.incumbent is None or run.incumbent.fleet is None else [run.incumbent.fleet]
        )
        run.progress.clear_history()
        run.incumbent = Incumbent(study.settings.solver.gap, run.progress)
        run.byproducts = solver.search(run.incumbent, starts, run.byproducts.warm_start)
        if run.incumbent.fleet is None:
            return _without_plan(solver, proven=run.incumbent.bound == np.inf)
        return keep_ledger(run.problem, run.problem.built(run.incumbent.fleet))

    return run.carry_out(search)


def evaluate_plan(study: FeederStudy, plan: pl.DataFrame, context: SolveContext) -> Outcome:
    """Price and replay a given plan."""
    run = _Run(study, build_problem(study), context)
    ledger, faults = read_plan(study, run.problem, plan)
    refuse(faults)
    if ledger.retired.any():
        run.notes.append(
            f"Negative rows retire {ledger.retired.sum():.0f} units early, and their annuities stop. "
            "The optimiser never does that, so this plan can cost less than its bound."
        )

    def given(solver: FeederSolver) -> Ledger | Outcome:
        missed = solver.missed_policy(ledger.fleet)
        return ledger if missed is None else Outcome("infeasible", f"The plan cannot meet {missed}.")

    return run.carry_out(given)


def _earlier_fleets(study: FeederStudy, problem: Problem, plan: pl.DataFrame | None) -> list[np.ndarray]:
    """The earlier plan as a start for the search, if there is one and it still fits the study."""
    if plan is None or not {"year", "bus", "asset", "units"} <= set(plan.columns):
        return []
    ledger, faults = read_plan(study, problem, plan)
    return [] if faults else [ledger.fleet]


def _without_plan(solver: FeederSolver, proven: bool) -> Outcome:
    """Say why the search found no plan. `proven` means that none exists."""
    if not proven:
        return Outcome(
            "failed", "No plan that meets the policies was found in time. Raise solver.time_limit_s."
        )
    problem = solver.problem
    if missed := solver.missed_policy(np.tile(problem.max_units, (problem.years, 1))):
        return Outcome(
            "infeasible", f"Even with every candidate built, no plan meets {missed}. Ease it, or offer more."
        )
    return Outcome(
        "infeasible",
        "The candidates could meet policy.co2_cap_t and policy.min_renewable_share, but not within "
        "the budgets and the limits on building. Ease one of them.",
    )


@dataclass
class _Run:
    """The state of one solve or evaluation across its rounds of refinement."""

    study: FeederStudy
    problem: Problem
    context: SolveContext
    incumbent: Incumbent | None = None
    byproducts: SearchByproducts = field(default_factory=SearchByproducts)
    notes: list[str] = field(default_factory=list)
    _replayed: dict[tuple[int, bytes], ReplayedYear] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.study.settings.hours_per_period == 1:
            with announce_compiling(self.context.report):
                load_dual_simplex()
        self.progress = Progress(self.study.settings.solver, self.context, paused=True)
        self._deadline = time.monotonic() + self.study.settings.solver.time_limit_s

    @property
    def _left_s(self) -> float:
        """What is left of the time limit by the wall clock. Unlike `progress`, it counts the replays."""
        return self._deadline - time.monotonic()

    # The products here are small, and BLAS threads would only spin beside the solver's own.
    @threadpool_limits.wrap(limits=1)
    def carry_out(self, decide: Callable[[FeederSolver], Ledger | Outcome]) -> Outcome:
        """Get a plan from `decide` and replay it. While the replay finds missed hours or wrong losses, refine
        the model and decide again. `decide` returns an outcome if there is no plan.
        """
        settings, calibration = self.study.settings, Calibration.none(self.problem)
        rounds = 0
        while True:
            left_before_s = self._left_s
            with self.progress.running():
                hours = OperatingPeriods.of(self.study.tables["scenarios"], settings)
                solver = FeederSolver.of(self.problem, hours, calibration, self.context.threads)
                ledger = decide(solver)
            if isinstance(ledger, Outcome):
                return replace(ledger, solve_seconds=self.progress.seconds)
            assessment = self._assess(solver, ledger)
            if assessment is None or rounds == settings.replay.max_rounds:
                break
            refined = with_missed_hours(self.study, assessment), recalibrated(calibration, assessment)
            if refined[0] is self.study and refined[1] is calibration:
                break
            # A round that the time limit cuts short would give a worse plan than this one.
            if self._left_s < left_before_s - self._left_s:
                self.notes.append(
                    "The model was not refined further: solver.time_limit_s leaves no room for it."
                )
                break
            if refined[1] is not calibration:
                self._replayed.clear()
            (self.study, calibration), rounds = refined, rounds + 1
            self.context.report(f"Refining the model after the replay, round {rounds}")
        return self._outcome(solver, ledger, assessment, rounds)

    def _assess(self, solver: FeederSolver, ledger: Ledger) -> Assessment | None:
        """Replay the years that the study asks for with an AC power flow. None if it asks for none."""
        settings, last = self.study.settings, self.problem.years - 1
        years = {"none": [], "sample": sorted({0, last // 2, last}), "all": range(last + 1)}[
            settings.replay.years
        ]
        rows = self.study.tables.get("hours", self.study.tables["scenarios"])
        counts = np.ones(rows.height) if "time_utc" in rows else rows["hours"].to_numpy()
        replays, dispatches = [], []
        for year in years:
            fleet = ledger.fleet[year]
            dispatches.append(solver.dispatch(year, fleet))
            added_cost = dispatches[-1].added_cost
            key = year, fleet.tobytes() + np.asarray(added_cost).tobytes()
            if key not in self._replayed:
                self.context.report(f"Replaying year {year + 1} with an AC power flow")
                hours = OperatingPeriods.of(rows, settings)
                self._replayed[key] = replay_year(
                    solver.period_lp, hours, counts, year, fleet, added_cost, solver.threads
                )
            replays.append(self._replayed[key])
        return Assessment(self.problem, replays, dispatches, rows) if replays else None

    def _outcome(
        self, solver: FeederSolver, ledger: Ledger, assessment: Assessment | None, rounds: int
    ) -> Outcome:
        study, problem, incumbent = self.study, self.problem, self.incumbent
        self.context.report("Dispatching the plan")
        dispatches = (solver.dispatch(year, ledger.fleet[year]) for year in range(problem.years))
        tables = result_tables(problem, ledger, dispatches) | scenario_results(study)
        objective = float(tables["feeder_costs"]["present_cost"].sum())
        bound = None if incumbent is None or not np.isfinite(incumbent.bound) else float(incumbent.bound)
        if bound is not None and abs(bound - objective) <= _BOUND_TOLERANCE * abs(objective):
            bound = objective
        worth, caveats = value_plan(solver, objective, bound, self._left_s, self.context.report)
        kpis = result_kpis(problem, tables) + worth
        kpis += [
            Kpi(f"marginal_value_{name}", value) for name, value in self.byproducts.budget_values.items()
        ]
        if assessment is None:
            caveats.append("The plan was not checked by an AC replay.")
        else:
            tables |= assessment.tables()
            kpis += [*assessment.kpis(), Kpi("refinement_rounds", rounds)]
            caveats = [*assessment.notes(), *caveats]
        plan = plan_frame(problem, ledger)
        return Outcome(
            status=proven_status(objective, bound, study.settings.solver.gap),
            summary=describe(study.settings, plan, tables["feeder_limits"]),
            objective=objective,
            bound=bound,
            plan=plan,
            kpis=tuple(kpis),
            tables=tables,
            convergence=self.progress.history,
            notes=(*caveats, *self.notes, *study.tables["scenario_notes"]["note"]),
            solve_seconds=self.progress.seconds,
            memory=None if self.byproducts.warm_start is None else self.byproducts.warm_start.to_bytes(),
        )
