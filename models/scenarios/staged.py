"""The staged k-means of Tanaka and Ohmori (2017): seasons, blocks of demand, then independent levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from .levels import level_labels
from .local_time import local_time

_HOURS = pl.col("hours")


@dataclass(frozen=True)
class Factor:
    """Series that vary together. Levels are found on the first; the others are averaged over each level."""

    columns: Sequence[str]
    levels: int


def staged_scenarios(
    hours: pl.DataFrame, timezone: str | None, blocks: int, factors: Sequence[Factor]
) -> pl.DataFrame:
    """Every combination of the factors' levels in each block, with the columns `block` and `hours`.

    April to September comes first. Within a season, blocks and levels run from high to low.
    """
    hours = hours.sort("time_utc")
    is_summer = local_time(timezone).dt.month().is_between(4, 9)
    seasons = [season for season in (hours.filter(is_summer), hours.filter(~is_summer)) if season.height]
    parts = [block for season in seasons for block in _cluster(season, "demand", blocks)]
    return pl.concat(
        _combine_levels(block, factors).with_columns(block=pl.lit(number, pl.Int64))
        for number, block in enumerate(parts, start=1)
    )


def _cluster(hours: pl.DataFrame, column: str, count: int) -> list[pl.DataFrame]:
    labels = level_labels(hours[column].to_numpy(), hours["hours"].to_numpy(), count)
    return [hours.filter(labels == label) for label in range(labels.max(), -1, -1)]


def _combine_levels(block: pl.DataFrame, factors: Sequence[Factor]) -> pl.DataFrame:
    combined = block.select(_HOURS.sum())
    for factor in factors:
        means = (pl.col(factor.columns) * _HOURS).sum() / _HOURS.sum()
        levels = pl.concat(
            level.select(means, probability=_HOURS.sum() / block["hours"].sum())
            for level in _cluster(block, factor.columns[0], factor.levels)
        )
        combined = combined.join(levels, how="cross", maintain_order="left_right")
        combined = combined.with_columns(_HOURS * pl.col("probability")).drop("probability")
    return combined
