"""The work that a solver's process does. With its arguments bound, each that reports is a `Job`."""

from dataclasses import replace
from typing import Any

import polars as pl

from ..models.registry import find_kind
from ..schemas.outcome import Outcome, SolveContext
from ..schemas.study import Study
from .worker import Report


def preload(kind: str) -> None:
    find_kind(kind).preload()


def make_scenarios(study: Study[Any], report: Report) -> dict[str, pl.DataFrame]:
    return find_kind(study.settings.kind).make_scenarios(study)


def solve(study: Study[Any], context: SolveContext, report: Report) -> Outcome:
    return find_kind(study.settings.kind).solve(study, replace(context, report=report))


def evaluate(study: Study[Any], plan: pl.DataFrame, context: SolveContext, report: Report) -> Outcome:
    return find_kind(study.settings.kind).evaluate(study, plan, replace(context, report=report))
