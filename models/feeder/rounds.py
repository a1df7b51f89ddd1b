"""Rounds of deciding and checking: while the AC check finds errors, the model is refined and solved again."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from ...schemas.outcome import Bounds, Outcome, SolveContext
from ...schemas.study import Study
from ..common.compiling import announce_compiling
from ..common.progress import Progress
from .formulation.calibration import Calibration
from .formulation.period_lp import PeriodLp
from .inputs.hours import OperatingPeriods
from .inputs.problem import Problem
from .inputs.settings import FeederSettings
from .results.infeasibility import why_no_plan, why_not
from .results.tabulation import YearResults
from .results.valuation import ALTERNATIVE_GAP
from .solving.benders.warm_start import WarmStart
from .solving.foresight import Foresight, plan_with_foresight
from .solving.incumbent import Incumbent
from .solving.least_regret import LeastRegret
from .solving.solver import FeederSolver, SearchByproducts
from .solving.subproblems.periods import load_dual_simplex
from .solving.subproblems.recourse import Recourse
from .validation.assessment import Assessment
from .validation.plan_check import PlanCheck
from .validation.refinement import fitted_to_rough_plan, recalibrated, with_missed_hours

# How often the model is fitted to the network as it stands, before the first search.
_FIRST_FITS = 2
# A search pauses for the AC check after this share of the time that is left, so that refining gets its turn.
_PAUSE_SHARE = 0.25
# With more candidate conductors than this, the first model is nearly always refined, so it pauses at once.
_MANY_CONDUCTORS = 20


class Budget:
    """A run's time and cores. `progress` counts the searches alone, and `left_s` the checks too."""

    def __init__(self, settings: FeederSettings, context: SolveContext) -> None:
        with announce_compiling(context.report):
            load_dual_simplex()
        self.report, self.threads = context.report, context.threads
        self.progress = Progress(settings.solver, context, paused=True)
        self._solver = settings.solver
        self._deadline = time.monotonic() + settings.solver.time_limit_s

    @property
    def left_s(self) -> float:
        return self._deadline - time.monotonic()

    def side_search(self, gap: float = ALTERNATIVE_GAP, time_share: float = 1) -> Incumbent:
        """For a search that is not reported. It gets a share of the time that is left, and no narrower gap
        than the study's.
        """
        progress = Progress(self._solver, SolveContext(), time_limit_s=time_share * self.left_s)
        return Incumbent(max(gap, self._solver.gap), progress)


@dataclass(frozen=True)
class Round:
    """One model, the fleet that was decided on it, and how that fared."""

    study: Study[FeederSettings]
    problem: Problem
    hours: OperatingPeriods
    calibration: Calibration
    solver: Callable[[], FeederSolver]
    """Made on first use, since pricing a given plan may not need it."""
    number: int = 0
    fleet: np.ndarray = field(default_factory=lambda: np.zeros(0))
    cost: float = np.inf
    bound: float = -np.inf
    byproducts: SearchByproducts = field(default_factory=SearchByproducts)
    convergence: tuple[Bounds, ...] = ()
    years: list[YearResults] = field(default_factory=list)
    assessment: Assessment | None = None
    recourse: Recourse | None = None
    """The subproblems that the fleet was dispatched on. They may lack the conductors that it never uses."""
    foresight: Foresight | None = None
    """If the decision needed it."""
    remarks: tuple[str, ...] = ()
    """Notes on the decision."""
    is_paused: bool = False
    """The search has stopped short of its gap, and goes on if the model needs no refining."""
    seconds: float = 0.0
    notes: tuple[str, ...] = ()


Decision = Callable[[Round, Round | None], Round | Outcome]
"""Gives a round its fleet, knowing the round before. An outcome says why there is none."""


@dataclass(frozen=True)
class Rounds:
    study: Study[FeederSettings]
    problem: Problem
    budget: Budget

    def search(self, starts: list[np.ndarray], warm_start: WarmStart | None) -> Round | Outcome:
        progress, asked = self.budget.progress, self.study.settings.solver

        def decide(this: Round, before: Round | None) -> Round | Outcome:
            self.budget.report("Solving")
            incumbent = Incumbent(asked.gap, progress, asked.gap_money)
            if this.is_paused:
                before, incumbent.bound = this, this.bound
            else:
                progress.clear_history()
                incumbent.pause_from_s = self._pause_from_s(this)
            if before is None:
                byproducts = this.solver().search(incumbent, starts, warm_start)
            else:
                byproducts = this.solver().search(
                    incumbent, [*starts, before.fleet], before.byproducts.warm_start
                )
            if incumbent.fleet is not None:
                found = {"fleet": incumbent.fleet, "cost": incumbent.cost, "bound": incumbent.bound}
                this = replace(this, **found, byproducts=byproducts, convergence=progress.history)
                this = replace(this, is_paused=incumbent.is_paused)
                return (
                    self._least_regret(this)
                    if self.problem.settings.risk.criterion == "least_worst_regret"
                    else this
                )
            if incumbent.bound < np.inf:
                return Outcome("failed", "No feasible plan was found in time. Raise solver.time_limit_s.")
            return Outcome(
                "infeasible", why_no_plan(self.problem, this.hours, this.calibration, self.budget.threads)
            )

        first = self._first_round(self.problem.fleet(self.problem.least_built), is_searched=True)
        rough = starts[0] if starts else None
        if rough is None and self._may_refine:
            with progress.running():
                rough = first.solver().sketched_plan(progress)
        return self._until_accurate(decide, self._fitted_to(first, rough, is_searched=True))

    @property
    def _may_refine(self) -> bool:
        settings = self.study.settings
        return (
            not settings.is_published and settings.replay.years != "none" and settings.replay.max_rounds > 0
        )

    def _pause_from_s(self, this: Round) -> float:
        settings = self.study.settings
        may_refine = self._may_refine and this.number < settings.replay.max_rounds
        if not may_refine or settings.risk.criterion == "least_worst_regret":
            return np.inf
        if this.number == 0 and self._has_many_conductors:
            return 0
        return self.budget.progress.seconds + _PAUSE_SHARE * self.budget.left_s

    def _least_regret(self, this: Round) -> Round:
        """From the plan of least expected cost, whose bound stays the round's."""
        settings, budget = self.problem.settings, self.budget
        budget.report("Planning for each future alone, and for the least worst regret")
        foresight = plan_with_foresight(
            this.solver(), this.fleet, partial(budget.side_search, settings.solver.gap)
        )
        search = LeastRegret(this.solver(), foresight.cost, this.fleet, settings.solver.gap * abs(this.cost))
        search.search(partial(budget.side_search, settings.solver.gap))
        proof = f"no plan has less than {max(search.bound, 0):,.0f}"
        remark = (
            f"The plan is chosen for its worst regret, {search.worst:,.0f} {settings.currency}; {proof}. Its "
            "objective is still its expected cost, so its gap includes what that caution costs."
        )
        return replace(
            this, fleet=search.fleet, cost=search.expected_cost, foresight=foresight, remarks=(remark,)
        )

    def price(self, fleet: np.ndarray) -> Round | Outcome:
        def decide(this: Round, _: Round | None) -> Round | Outcome:
            this = replace(this, fleet=fleet)
            reason = why_not(*self._recourse(this, is_searched=False))
            return this if reason is None else Outcome("infeasible", f"The plan cannot {reason}.")

        first = self._first_round(fleet, is_searched=False)
        return self._until_accurate(decide, self._fitted_to(first, fleet, is_searched=False))

    def _until_accurate(self, decide: Decision, this: Round) -> Round | Outcome:
        budget, before = self.budget, None
        while True:
            left_before_s = budget.left_s
            with budget.progress.running():
                decided = decide(this, before)
            if isinstance(decided, Outcome):
                if before is None or (decided.status == "infeasible" and this.study is not before.study):
                    return replace(decided, solve_seconds=budget.progress.seconds)
                return replace(
                    before,
                    notes=(f"The refined model has no plan, so the one before stands. {decided.summary}",),
                )
            if this.is_paused and np.array_equal(decided.fleet, this.fleet):
                this = decided  # It has the check of that plan already.
            else:
                this = replace(self._checked(decided), seconds=left_before_s - budget.left_s)
            study, calibration, is_needed = this.study, this.calibration, False
            if this.assessment is not None and this.number < self.study.settings.replay.max_rounds:
                study = with_missed_hours(this.study, this.assessment)
                calibration, is_needed = self._recalibrated(this, this.assessment, this.fleet)
            if study is this.study and not is_needed:
                if not this.is_paused:
                    return _better(this, before)
                before = _better(this, before)
                continue
            # A round that the time limit cuts short would give a worse plan than this one.
            if budget.left_s < this.seconds:
                note = "The model was not refined further: solver.time_limit_s leaves no room for it."
                return replace(_better(this, before), notes=(note,))
            before, this = _better(this, before), self._new_round(study, calibration, this.number + 1)
            budget.report(f"Refining the model after the AC check, round {this.number}")

    def _recalibrated(
        self, this: Round, assessment: Assessment, fleet: np.ndarray
    ) -> tuple[Calibration, bool]:
        """The check's problem may lack the conductors that the fleet never uses."""
        return recalibrated(
            this.calibration, assessment, fleet[:, self.problem.sites_shared_with(assessment.problem)]
        )

    def _new_round(self, study: Study[FeederSettings], calibration: Calibration, number: int) -> Round:
        hours = OperatingPeriods.of(study.tables["scenarios"], study.settings)
        solver = cache(lambda: FeederSolver.of(self.problem, hours, calibration, self.budget.threads))
        return Round(study, self.problem, hours, calibration, solver, number)

    def _recourse(self, this: Round, *, is_searched: bool) -> tuple[Recourse, np.ndarray]:
        """The subproblems, without the unused conductors where that pays, and the fleet in them."""
        if is_searched and this.solver().period_lp.sites_to_keep(this.fleet).all():
            return this.solver().cut_generator.recourse, this.fleet
        kept = ~self.problem.replacing | this.fleet.any(axis=0)
        period_lp = PeriodLp(self.problem.with_sites(kept), this.hours, this.calibration)
        return Recourse(period_lp, this.hours, self.budget.threads), this.fleet[:, kept]

    def _checked(self, this: Round) -> Round:
        self.budget.report("Dispatching the plan and checking each year")
        (recourse, fleet), years = self._recourse(this, is_searched=np.isfinite(this.cost)), []
        check = PlanCheck(
            recourse,
            fleet,
            lambda each: years.append(YearResults.of(each, fleet[each.year])),
            self.budget.report,
        )
        tables = this.study.tables
        history = tables.get("hours")
        if history is not None and (correction := this.calibration.phases) is not None:
            from .phases.replayed_hours import replayed_hours

            history = replayed_hours(self.problem, correction.feeder, history, this.fleet)
        assessment = check.run(tables["scenarios"], history, list(range(self.problem.years)))
        return replace(this, years=years, assessment=assessment, recourse=recourse)

    def _first_round(self, fleet: np.ndarray, *, is_searched: bool) -> Round:
        """Where generation or a tap changer is there already, a look at three years saves a round of
        searching.
        """
        problem = self.problem
        this = self._new_round(self.study, Calibration.none(problem), 0)
        has_plant = problem.peak_infeeds_mw.any() or any(
            each.any() for each in problem.generation_mw(problem.existing).values()
        )
        is_due = (
            self._may_refine
            and this.calibration.phases is None
            and (has_plant or problem.network.tap_changers)
        )
        for _ in range(_FIRST_FITS if is_due else 0):
            assessment = self._three_years(this, fleet, is_searched and not self._has_many_conductors)
            calibration, is_needed = self._recalibrated(this, assessment, fleet)
            if not is_needed:
                break
            this = self._new_round(self.study, calibration, 0)
        return this

    def _fitted_to(self, this: Round, fleet: np.ndarray | None, *, is_searched: bool) -> Round:
        """A rough plan shows most of the model's errors, long before the search would."""
        if fleet is None or not self._may_refine or this.calibration.phases is not None:
            return this
        calibration = fitted_to_rough_plan(this.calibration, self._three_years(this, fleet, is_searched))
        if calibration is this.calibration:
            return this
        fitted = self._new_round(self.study, calibration, 0)
        if is_searched:
            fitted.solver().sketch = this.solver().sketch
        return fitted

    def _three_years(self, this: Round, fleet: np.ndarray, is_searched: bool) -> Assessment:
        """The first, the middle and the last, checked on the scenarios."""
        recourse, fleet = self._recourse(replace(this, fleet=fleet), is_searched=is_searched)
        check = PlanCheck(recourse, fleet, lambda _: None, self.budget.report)
        path = self.problem.tree.path(self.problem.last_year)
        years = sorted({int(path[each]) for each in (0, len(path) // 2, -1)})
        assessment = check.run(self.study.tables["scenarios"], None, years)
        assert assessment is not None
        return assessment

    @property
    def _has_many_conductors(self) -> bool:
        return self.problem.replacing.sum() > _MANY_CONDUCTORS


def _better(this: Round, before: Round | None) -> Round:
    """The later round, unless it fails the AC check that the one before passed."""
    if (
        before
        and before.assessment
        and this.assessment
        and before.assessment.verdict == "passed" != this.assessment.verdict
    ):
        return before if before.study is this.study or not this.assessment.misses_forbidden else this
    return this
