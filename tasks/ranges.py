"""The dates of a backfill, and the variants of a sweep."""

import calendar
import itertools
import math
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Literal

from ..readers.study import secret_in_option
from ..schemas.errors import Fault, InputError, refuse
from .inputs import Inputs, checked_study, fetching_once, gather_inputs, read_study

MAX_RUNS = 10_000
MAX_VARIANTS = 500

Every = Literal["day", "week", "month"]


def dates_between(first: date, last: date, every: Every) -> list[date]:
    """Both ends are included. Monthly dates keep the first date's day, or a shorter month's last day."""
    if first > last:
        raise InputError(Fault("--from", f"{first} is after --to {last}", "Give the earlier date first"))
    if every == "month":
        months = range(first.year * 12 + first.month - 1, last.year * 12 + last.month)
        dates = [_in_month(month // 12, month % 12 + 1, first.day) for month in months]
    else:
        dates = [
            first + timedelta(days) for days in range(0, (last - first).days + 1, 7 if every == "week" else 1)
        ]
    if len(dates) > MAX_RUNS:
        problem = f"the range has {len(dates):,} dates, and the limit is {MAX_RUNS:,}"
        raise InputError(Fault("--from", problem, "Check the years, or take a longer --every"))
    return [each for each in dates if each <= last]


def _in_month(year: int, month: int, day: int) -> date:
    return date(year, month, min(day, calendar.monthrange(year, month)[1]))


def gather_variants(
    study: Path, workspace: Path, vary: Sequence[str], overrides: Sequence[str], as_of: date | None
) -> dict[str, Inputs]:
    """Each variant's inputs, by its assignments. All the variants' faults are raised before any is solved."""
    variants, faults = {}, []
    with fetching_once():
        for assignments in combinations(vary):
            try:
                inputs = gather_inputs(workspace, read_study(study, [*overrides, *assignments]), as_of)
                checked_study(inputs, as_of)
                variants[", ".join(assignments)] = inputs
            except InputError as error:
                faults += error.faults
    refuse(faults)
    return variants


def combinations(vary: Sequence[str]) -> list[tuple[str, ...]]:
    """Turn `KEY=A,B` options into every combination that takes one `KEY=VALUE` from each."""
    axes: dict[str, list[str]] = {}
    for option in vary:
        refuse(filter(None, [secret_in_option("--vary", option)]))
        key, _, text = (part.strip() for part in option.partition("="))
        values = _split(text)
        if not key or not all(values):
            cure = "Write it as in --vary economics.co2_price_per_t=30,60,120"
            raise InputError(Fault(f"--vary {option}", "this is not KEY=VALUE,VALUE", cure))
        axes[key] = list(dict.fromkeys([*axes.get(key, []), *(f"{key}={value}" for value in values)]))
    if (count := math.prod(map(len, axes.values()))) > MAX_VARIANTS:
        problem = f"there are {count:,} combinations, and the limit is {MAX_VARIANTS}"
        raise InputError(Fault("--vary", problem, "Give fewer values"))
    return list(itertools.product(*axes.values()))


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotation marks."""
    values, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        else:
            depth += (character in "[{") - (character in "]}")
        if character == "," and not depth and not quote:
            values.append("")
        else:
            values[-1] += character
    return [value.strip() for value in values]
