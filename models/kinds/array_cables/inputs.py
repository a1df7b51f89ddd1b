"""The study's tables, cut to the chosen farm and cable set, with the nodes placed in metres."""

import numpy as np
import polars as pl

from ....schemas.study import Study
from .settings import ArrayCablesSettings

CableStudy = Study[ArrayCablesSettings]

_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84


def node_rows(study: CableStudy) -> pl.DataFrame:
    nodes = _chosen(study.tables["nodes"], "farm", study.settings.farm.name)
    return nodes.with_columns(pl.col("kind").str.to_lowercase())


def cable_table(study: CableStudy) -> str:
    return "cable_types" if study.settings.cables.types else "price_list"


def cable_rows(study: CableStudy) -> pl.DataFrame:
    """The cable types or the price list, with the capacity under `max_load` in both."""
    rows = _chosen(study.tables[cable_table(study)], "cable_set", study.settings.cables.set)
    return rows.rename({"max_turbines": "max_load"}, strict=False)


def _chosen(table: pl.DataFrame, column: str, value: str | None) -> pl.DataFrame:
    return table if value is None else table.filter(pl.col(column) == value)


def turbine_count(study: CableStudy) -> int:
    return node_rows(study).filter(kind="turbine").height


def highest_load(study: CableStudy) -> int:
    """The most turbines that any cable can have behind it."""
    return min(max(cable_rows(study)["max_load"]), turbine_count(study))


def has_all(nodes: pl.DataFrame, *columns: str) -> bool:
    return not any(nodes[column].has_nulls() for column in columns)


def placed_nodes(study: CableStudy) -> pl.DataFrame:
    """The nodes with positions in metres, and each substation's feeder limit from the table or the study."""
    nodes = node_rows(study)
    if not has_all(nodes, "x_m", "y_m"):
        east_m, north_m = project(nodes["lat"].to_numpy(), nodes["lon"].to_numpy())
        nodes = nodes.with_columns(x_m=east_m, y_m=north_m)
    limit = pl.min_horizontal("max_feeders", pl.lit(study.settings.farm.max_feeders, pl.Int64))
    return nodes.with_columns(max_feeders=pl.when(kind="substation").then(limit))


def project(lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Metres east and north on the plane that touches the globe in the middle of the points.

    Within 25 km of the middle, lengths are short by less than 0.001 %.
    """
    lat, lon = np.radians(lat), np.radians(lon)
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    points_m = radius_m * up * np.array([[1], [1], [1 - _ECCENTRICITY_SQUARED]])
    middle = up.mean(axis=1)
    middle_lon = np.arctan2(middle[1], middle[0])
    east = np.array([-np.sin(middle_lon), np.cos(middle_lon), 0])
    north = np.cross(middle / np.linalg.norm(middle), east)
    points_m -= points_m.mean(axis=1, keepdims=True)
    # Rounded, so that the order of the rows does not show in the last digits.
    return np.round(east @ points_m, 3), np.round(north @ points_m, 3)
