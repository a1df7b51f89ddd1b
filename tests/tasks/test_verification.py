import math
from dataclasses import replace

import polars as pl
import pytest

from nightplan.schemas.outcome import Kpi, SolveContext
from nightplan.tasks.examples import EXAMPLES
from nightplan.tasks.inputs import checked_study, gather_inputs, read_study
from nightplan.tasks.verification import objections


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    inputs = gather_inputs(
        tmp_path_factory.mktemp("none"), read_study(EXAMPLES / "pallet-pool" / "study.toml")
    )
    study = checked_study(inputs, None)
    return inputs.kind, study, inputs.kind.solve(study, SolveContext())


def with_costs(outcome, change):
    return replace(outcome, tables=outcome.tables | {"pallet_costs": change(outcome.tables["pallet_costs"])})


@pytest.mark.parametrize(
    ("spoil", "objection"),
    [
        (lambda each: replace(each, kpis=(Kpi("a", math.nan),)), "a is nan"),
        (lambda each: replace(each, bound=each.objective / 2), "the gap is 0.5"),
        (lambda each: replace(each, objective=None), "the objective is None"),
        (lambda each: replace(each, objective=each.objective + 1, status="feasible"), "objective"),
        (lambda each: replace(each, plan=each.plan.with_columns(returned=pl.lit(-1, pl.Int64))), "returned"),
        (lambda each: with_costs(each, lambda costs: costs.with_columns(cost=math.inf)), "not finite"),
        (lambda each: with_costs(each, lambda costs: costs.drop("cost")), "its columns are"),
    ],
)
def test_a_spoilt_outcome_is_refused(solved, spoil, objection):
    kind, study, outcome = solved
    assert objections(kind, study, outcome) == []
    assert objection in "\n".join(objections(kind, study, spoil(outcome)))
