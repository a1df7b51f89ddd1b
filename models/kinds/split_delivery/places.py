"""From a study's tables to the places that trucks drive between, and the distances among them."""

import numpy as np
import polars as pl

from ....schemas.study import Study
from .problem import Problem
from .settings import DeliverySettings


def served_nodes(study: Study[DeliverySettings]) -> pl.DataFrame:
    """The depot, then the customers with an order. They are sorted, so the order of rows changes no plan."""
    nodes, is_depot = study.tables["nodes"], pl.col("node") == study.settings.fleet.depot
    customers = nodes.filter(~is_depot, pl.col("demand") > 0).sort(pl.col("node").str.len_chars(), "node")
    return pl.concat([nodes.filter(is_depot), customers])


def listed_distances(nodes: pl.DataFrame, distances: pl.DataFrame) -> np.ndarray:
    """The table as a matrix. It holds NaN for a pair that has a row in neither direction."""
    number = {node: place for place, node in enumerate(nodes["node"])}
    ends = pl.col("from_node", "to_node").replace_strict(number, default=None, return_dtype=pl.Int64)
    starts, stops, lengths = (each.to_numpy() for each in distances.select(ends, "distance").drop_nulls())
    matrix = np.full((nodes.height, nodes.height), np.nan)
    matrix[stops, starts] = lengths
    matrix[starts, stops] = lengths
    np.fill_diagonal(matrix, 0)
    return matrix


def build_problem(study: Study[DeliverySettings], nodes: pl.DataFrame) -> Problem:
    if "distances" in study.tables:
        distance = listed_distances(nodes, study.tables["distances"])
    else:
        x, y = nodes["x"].to_numpy(), nodes["y"].to_numpy()
        distance = np.hypot(x[:, None] - x, y[:, None] - y)
    if study.settings.distance.rounding == "nearest":
        # Halves go up, as in the public benchmarks, also where floats leave them a hair short.
        distance = np.floor(distance + (0.5 + 1e-9))
    fleet = study.settings.fleet
    return Problem(distance, nodes["demand"].to_numpy(), fleet.capacity, fleet.max_trucks)


def map_positions(nodes: pl.DataFrame, distance: np.ndarray) -> np.ndarray:
    """The coordinates. If some are missing, positions that suit the distances (classical scaling)."""
    given = nodes.select("x", "y")
    if given.drop_nulls().height == given.height:
        return given.to_numpy()
    squares = ((distance + distance.T) / 2) ** 2
    centred = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares
    spreads, axes = np.linalg.eigh(centred / 2)
    widest = [-1, max(-2, -len(spreads))]
    return axes[:, widest] * np.sqrt(np.maximum(spreads[widest], 0))
