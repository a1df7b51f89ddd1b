"""A feeder's scenarios by the joint method. With the loads' own profiles, it also heeds single branches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from ....schemas.study import Study
from ...scenarios.joint import extreme_periods, joint_labels, refined_labels
from ...scenarios.local_stress import NEAR_LIMIT, PEAK_TOLERANCE, LocalStress, local_stress
from ...scenarios.matching import following, representatives
from ...scenarios.periods import Periods
from .bus_loads import BUS_LOADS, power_kw
from .problem import build_problem
from .profiles import DEMAND, OWN_PROFILE, output_profile
from .settings import FeederSettings
from .sources import generator_types
from .stress import stresses

# Of the scenarios asked for: how many keep the peaks of single branches and buses, and how many more may be
# added for peaks that are near a limit.
_LOCAL_SHARE = 1 / 4
_ADDED_SHARE = 1 / 2


@dataclass(frozen=True)
class JointScenarios:
    study: Study[FeederSettings]
    """With the tables `hours` and `bus_loads`."""

    def first_labels(self) -> tuple[np.ndarray, list[str]]:
        """The scenario of each period, and notes on the peaks that they keep."""
        options = self.study.settings.scenarios
        count = options.count if self._length == 1 else options.days
        kept = extreme_periods(self._periods, count)
        if self._local is None:
            return joint_labels(self._periods, count, kept), []
        peaks, room = self._local.peaks, min(int(count * _LOCAL_SHARE), count - 1 - len(kept))
        pressing = peaks.cover(kept, room + int(count * _ADDED_SHARE), only_near_limit=True)
        kept += pressing + peaks.cover(kept + pressing, room - len(pressing), only_near_limit=False)
        labels = joint_labels(self._periods, count + max(0, len(pressing) - room), kept)
        missed = peaks.missed_by(np.flatnonzero(np.bincount(labels)[labels] == 1).tolist())
        note = (
            f"The scenarios keep {(~missed).sum():,} of the {len(missed):,} peaks of single branches' flows "
            f"and buses' voltages, each to within {PEAK_TOLERANCE:.0%}."
        )
        if missed.any() and (use := peaks.use[missed].max()):
            note += f" The others reach at most {use:.0%} of their limit."
            key = "count" if self._length == 1 else "days"
            note += f" Raise scenarios.{key} to keep more." * bool(use >= NEAR_LIMIT)
        return labels, [note]

    def refined(self, isolate: np.ndarray, split: np.ndarray) -> np.ndarray:
        labels = (self._hours["scenario"].to_numpy()[:: self._length] - 1) // self._length
        return refined_labels(self._periods, labels, isolate // self._length, (split - 1) // self._length)

    def tables(self, labels: np.ndarray) -> tuple[pl.DataFrame, np.ndarray]:
        """The scenarios, from the highest demand down, and the number of each hour's. A block is a day, or
        else an equal share of the scenarios.
        """
        periods, length = self._periods, self._length
        values = representatives(periods, labels)
        outputs = list(map(output_profile, self.study.settings.generators))
        columns = {name: values[:, :, number] for number, name in enumerate([DEMAND, *outputs])}
        columns["price"] = values[:, :, -1]
        if self._profiles:
            names = [DEMAND, *self._profiles]
            hourly = self._hours.select(names).to_numpy(order="c").reshape(len(labels), length, -1)
            columns |= dict(
                zip(names, np.moveaxis(following(periods, labels, values, hourly), 2, 0), strict=True)
            )
        order = np.argsort(-columns[DEMAND].max(axis=1), kind="stable")
        blocks = len(order) if length > 1 else min(len(order), self.study.settings.scenarios.blocks)
        scenarios = pl.DataFrame({name: each[order].ravel() for name, each in columns.items()}).with_columns(
            hours=np.repeat(np.bincount(labels, periods.weights)[order], length),
            block=pl.int_range(pl.len()) * blocks // pl.len() + 1,
        )
        return scenarios, (np.argsort(order)[labels, None] * length + np.arange(1, length + 1)).ravel()

    @property
    def _hours(self) -> pl.DataFrame:
        return self.study.tables["hours"]

    @property
    def _length(self) -> int:
        return self.study.settings.hours_per_period

    @cached_property
    def _profiles(self) -> list[str]:
        return [name for name in self._hours.columns if name.startswith(OWN_PROFILE)]

    @cached_property
    @threadpool_limits.wrap(limits=1)  # rounding must not depend on the number of cores
    def _local(self) -> LocalStress | None:
        """None if all loads have one shape, since every branch then has its peak with the feeder."""
        if not self._profiles:
            return None
        return local_stress(stresses(build_problem(self.study), self._hours), self._length)

    def _net_demand(self) -> np.ndarray:
        """The loads less the infeeds in year 1, as a share of their largest size in either direction."""
        net_kw = power_kw(self.study.tables[BUS_LOADS], self._hours)
        return net_kw / np.abs(net_kw).max() if net_kw.any() else self._hours[DEMAND].to_numpy()

    @cached_property
    def _periods(self) -> Periods:
        settings, hours, local = self.study.settings, self._hours, self._local
        generators, types = settings.generators, generator_types(settings)
        watched = [] if local is None else list(local.watched.T)
        demand = hours[DEMAND] if local is None else self._net_demand()
        outputs = [hours[output_profile(name)] for name in generators]
        values = np.column_stack([demand, *outputs, *watched, hours["price"]])
        belongs = np.array([[asset.technology == type_ for asset in generators.values()] for type_ in types])
        belongs = belongs.reshape(len(types), len(generators))
        return Periods(
            values.reshape(-1, self._length, values.shape[1]),
            hours["hours"].to_numpy()[:: self._length],
            np.pad(belongs / belongs.sum(axis=1, keepdims=True), ((0, 0), (0, len(watched)))),
            np.zeros((0, 2)) if local is None else local.emphasis,
        )
