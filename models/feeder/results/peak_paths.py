"""Each future's path of peak demand, and the measured peak that later runs set against it."""

from datetime import UTC, datetime, time, timedelta

import numpy as np
import polars as pl

from ....schemas.meters import ACTIVE
from ....schemas.outcome import Kpi
from ....schemas.study import Study
from ...scenarios.align import coverage
from .. import tables
from ..inputs.elements import Elements
from ..inputs.problem import Problem
from ..inputs.profiles import FLAT
from ..inputs.settings import FeederSettings
from ..inputs.shared_hours import DEMAND_KINDS, shared_hours


def peak_paths(study: Study[FeederSettings], problem: Problem) -> tuple[dict[str, pl.DataFrame], list[Kpi]]:
    """The view `feeder_peak_paths` and the KPI `measured_peak_mw`, if the study measures demand.

    The network's loads need not be at the meter's level. So a path is the peak measured in the hours used,
    times the loads' peak in that year over that of today's loads.
    """
    hours, tree = study.tables.get("hours"), problem.tree
    if hours is None or (measured := _measured(study, problem)) is None:
        return {}, []
    drawing = [load for load in problem.loads if load.active > 0]
    sizes_mw: dict[str, np.ndarray] = {}
    for load in drawing:  # The last entry is for today.
        sizes = np.append(load.size_by_year, load.size_by_year[0] * (not load.name.startswith("new_load_")))
        sizes_mw[load.profile] = sizes_mw.get(load.profile, 0) + sizes
    shapes = np.array([np.ones(hours.height) if name == FLAT else hours[name] for name in sizes_mw])
    peaks_mw = np.array([(sizes @ shapes).max() for sizes in np.transpose(list(sizes_mw.values()))])
    if not drawing or peaks_mw[-1] <= 0:
        return {}, []
    paths_mw = peaks_mw / peaks_mw[-1] * measured["mw"].to_numpy().max()
    rows = [
        (tree.future[leaf], float(tree.probability[leaf]), year, float(paths_mw[node]))
        for leaf in tree.leaves
        for year, node in enumerate(tree.path(leaf), 1)
    ]
    end = datetime.combine(study.as_of, time(), UTC) if study.as_of else measured["time_utc"][-1]
    recent = measured.filter(pl.col("time_utc") >= end - timedelta(days=365))
    # Part of a year may lack the season of the peak.
    is_whole = coverage(recent) >= study.settings.data.min_coverage
    kpis = [Kpi("measured_peak_mw", float(recent["mw"].to_numpy().max()), "MW")] if is_whole else []
    return {"feeder_peak_paths": tables.PeakPaths.frame(rows)}, kpis


def _measured(study: Study[FeederSettings], problem: Problem) -> pl.DataFrame | None:
    """`time_utc` and `mw` in the hours used: the feeder's demand, or else the sum of its meters."""
    if not study.history.keys() & {*DEMAND_KINDS, "loads"}:
        return None
    shared = shared_hours(study, Elements(study, problem.network.owners))
    for kind in DEMAND_KINDS:
        if kind in shared.hours:
            return shared.hours.select("time_utc", mw=kind)
    meters = [values for name, values in shared.series.items() if name.startswith(ACTIVE)]
    return shared.hours.select("time_utc", mw=pl.Series(np.sum(meters, axis=0))) if meters else None
