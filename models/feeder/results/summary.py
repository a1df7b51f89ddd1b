"""The decision in words."""

import numpy as np
import polars as pl

from ..inputs.problem import Problem
from .explain import CAUSES_IN_WORDS

# Less energy than this is not worth a sentence.
_LEAST_MWH = 0.05
# With more kinds of build than this in one sentence, the others are only counted.
_MOST_PARTS = 5
# So many futures get a sentence of their own.
_MOST_FUTURES = 2


def describe(problem: Problem, plan: pl.DataFrame, limits: pl.DataFrame) -> str:
    """What is built first, what later, and what is shed or curtailed. Like builds are taken together."""
    built = plan.filter(pl.col("units") > 0)
    if built.is_empty():
        sentences = ["Build nothing."]
    elif problem.tree.futures or (built["order_year"] != built["year"]).any():
        sentences = _orders(problem, built)
    else:
        first_year = built["year"].min()
        first, later = built.filter(year=first_year), built.filter(pl.col("year") != first_year)
        sentences = [f"In year {first_year}, {_builds(problem, first)}."]
        if later.height:
            sentences.append(f"By year {later['year'].max()}, also {_builds(problem, later)}.")
    for effect, subject in (("unserved", "Load is shed"), ("curtailed", "Output is curtailed")):
        rows = limits.filter(effect=effect)
        if (total_mwh := float(rows["energy_mwh"].sum())) >= _LEAST_MWH:
            by_cause = rows.group_by("cause", "bus", maintain_order=True).agg(pl.col("energy_mwh").sum())
            cause, bus, _ = by_cause.sort("energy_mwh", descending=True, maintain_order=True).row(0)
            reason = CAUSES_IN_WORDS[cause].format(bus)
            amount = f"{total_mwh:,.{0 if total_mwh >= 100 else 1}f} MWh in all"
            sentences.append(
                f"{subject} from year {rows['year'].min()} ({amount}), mostly because of {reason}."
            )
    return " ".join(sentences)


def _orders(problem: Problem, built: pl.DataFrame) -> list[str]:
    """What to order now, what else all futures build, and which futures trigger more."""
    common, triggered = built.filter(pl.col("future").is_null()), built.drop_nulls("future")
    now, later = common.filter(pl.col("order_year") <= 1), common.filter(pl.col("order_year") > 1)
    sentences = [f"Order now: {_builds(problem, now)}." if now.height else "Order nothing now."]
    if later.height:
        whenever = "In every future" if problem.tree.futures else "Later"
        first, last = later["order_year"].min(), later["order_year"].max()
        years = f"year {first}" if first == last else f"years {first} to {last}"
        sentences.append(f"{whenever}, with orders in {years}, {_builds(problem, later)}.")
    names = triggered["future"].unique(maintain_order=True).to_list()
    for name in names[:_MOST_FUTURES]:
        sentences.append(f"If {name!r} comes, {_builds(problem, triggered.filter(future=name))}.")
    if others := names[_MOST_FUTURES:]:
        sentences.append(
            f"The plan has more for {_listed([repr(name) for name in others], 'other futures')}."
        )
    return sentences


def _builds(problem: Problem, rows: pl.DataFrame) -> str:
    """As in "build 500 kW of wind and 2 MVA of transformer, and reinforce 10 branches, 4.2 km"."""
    network, groups = problem.network, {}
    for name, asset in problem.settings.assets.items():
        # Branches read the same whichever asset replaces them.
        groups.setdefault(asset.type_name() if asset.replaces_branch else (name,), []).append(name)
    phrases: dict[str, list[str]] = {}
    for names in groups.values():
        if (own := rows.filter(pl.col("asset").is_in(names))).height:
            length_km = float(np.sum([network.length_km[network.index[bus]] for bus in own["bus"]]))
            phrase = problem.settings.assets[names[0]].build_in_words(
                names[0], int(own["units"].sum()), length_km
            )
            verb, _, what = phrase.partition(" ")
            phrases.setdefault(verb, []).append(what)
    return ", and ".join(f"{verb} {_listed(parts)}" for verb, parts in phrases.items())


def _listed(parts: list[str], others: str = "other assets") -> str:
    if len(parts) > _MOST_PARTS:
        parts = [*parts[: _MOST_PARTS - 1], f"{len(parts) - _MOST_PARTS + 1} {others}"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
