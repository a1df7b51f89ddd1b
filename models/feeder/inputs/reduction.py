"""Reduces the balanced equivalent of an unbalanced network to the buses that a study needs.

A bus that is not kept belongs to a kept one: to the next beyond it if it lies on the way there, and otherwise
to the one that its feeding bus belongs to. The power flow phase by phase still has every bus and every limit.
"""

from dataclasses import fields, replace

import numpy as np

from ....schemas.study import Study
from ..assets.branch_asset import BranchAsset
from .network import FileBranch, Network, PhaseLayout
from .settings import FeederSettings
from .topology import Tree, named_buses

# Shunts up to this size are only charging or magnetising, and are no reason to keep a bus.
_LEAST_SHUNT_MVA = 1e-3
# A large feeder is cut into parts that each have a share of its load, or that share of this much voltage
# drop.
_WHOLE_DROP_PU = 0.5
_FIRST_SHARE, _SHARE_STEP = 0.002, 1.25
# A branch whose load comes to this share of its rating keeps a bus, so that shedding for it stays local.
_HEAVY_LOADING = 0.8


def reduced(study: Study[FeederSettings], tree: Tree, whole: Network, is_upstream: np.ndarray) -> Network:
    phase_counts = np.array([3, *(max(each.phases for each in bundle.members) for bundle in tree.bundles)])
    choice = _Choice(study, whole, phase_counts)
    is_lumped, is_kept = choice.is_lumped, choice.kept()
    is_on_way, owner = _owners(whole, is_kept)
    owner = (np.cumsum(is_kept) - 1)[owner]
    nameplate_mva = whole.rating_mva / whole.loading_limit
    layout = PhaseLayout(
        tables=study.tables,
        opened=frozenset(tree.opened) | {each.name for bundle in tree.supply[-1:] for each in bundle.members},
        is_controlled=study.settings.network.taps == "controlled",
        lumped=frozenset(bus for place in np.flatnonzero(is_lumped) for bus in tree.nodes[place]),
        branches={
            each.name: FileBranch(
                *(int(owner[bus]), bool(is_on_way[bus]), each.phases * len(bundle.members)),
                *(float(nameplate_mva[bus]), float(whole.rating_mva[bus])),
            )
            for bus, bundle in enumerate(tree.bundles, 1)
            for each in bundle.members
            if not is_lumped[bus]
        },
        is_upstream=is_upstream[is_kept],
        phase_counts=phase_counts[is_kept],
        merges_loads=bool((choice.load_mva > 0)[~is_kept].any()),
    )
    return replace(_merged(whole, is_kept, is_on_way, is_lumped, owner), phases=layout)


def _owners(whole: Network, is_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By bus: whether it is kept or on the way to one that is, and the kept bus that it belongs to."""
    is_on_way, owner = whole.sum_below(is_kept) > 0, np.arange(len(is_kept))
    for bus in reversed(whole.branches):
        if is_on_way[bus] and not is_kept[whole.parent[bus]]:
            owner[whole.parent[bus]] = owner[bus]
    for bus in np.flatnonzero(~is_on_way):
        owner[bus] = owner[whole.parent[bus]]
    return is_on_way, owner


class _Choice:
    """Its arrays are by bus of the whole equivalent."""

    def __init__(self, study: Study[FeederSettings], whole: Network, phase_counts: np.ndarray) -> None:
        self.settings, self.whole, self.phase_counts = study.settings, whole, phase_counts
        self.is_named = self._marked(named_buses(study.settings))
        self.is_lumped = self._lumped_secondaries(study)
        assets = [each for each in study.settings.assets.values() if isinstance(each, BranchAsset)]
        named = [each.bus or "" for own in assets for each in (*own.existing, *own.committed, *own.ruled_out)]
        self.is_branch_site = self._marked(
            {*named, *(bus for own in assets for bus in own.candidate_buses([], ""))}
        )
        self.offers_every_line = any(each.replaces_branch and each.buses == "all" for each in assets)
        self.load_mva = np.zeros(len(whole.buses))
        for bus, p_kw, q_kvar in study.tables["injections"]["bus", "p_kw", "q_kvar"].iter_rows():
            if bus in whole.index:  # One that was saved with nothing may have a meter.
                self.load_mva[whole.index[bus]] += max(np.hypot(p_kw, q_kvar), 1) / 1000
        for bus in reversed(np.flatnonzero(self.is_lumped)):
            self.load_mva[whole.parent[bus]] += self.load_mva[bus]
        self.load_mva[self.is_lumped] = 0
        self.below_mva = whole.sum_below(self.load_mva)

    def _marked(self, names: set[str]) -> np.ndarray:
        is_marked = np.zeros(len(self.whole.buses), bool)
        is_marked[[self.whole.index[bus] for bus in names if bus in self.whole.index]] = True
        return is_marked

    def _lumped_secondaries(self, study: Study[FeederSettings]) -> np.ndarray:
        """A secondary is kept whole if the study names one of its buses."""
        whole = self.whole
        is_secondary = self._marked(set(study.tables["phase_nodes"].drop_nulls("primary_bus")["bus"]))
        if is_secondary[0] or study.settings.network.secondaries == "kept":
            return np.zeros(len(whole.buses), bool)
        is_wanted = is_secondary & ~is_secondary[whole.parent] & (whole.sum_below(self.is_named) > 0)
        return is_secondary & (whole.sum_above(is_wanted) == 0)

    def kept(self) -> np.ndarray:
        """An assessment keeps every bus but the secondaries'. A plan keeps those with a load, if it can."""
        whole, settings = self.whole, self.settings
        if settings.is_assessment:
            return ~self.is_lumped
        is_needed = self.is_named | (np.hypot(whole.shunt_mw, whole.shunt_mvar) > _LEAST_SHUNT_MVA)
        is_needed[[0, *whole.parent[1:][self.is_branch_site[1:]]]] = True
        is_needed &= ~self.is_lumped
        is_kept, share = self._closed(is_needed | (self.load_mva > 0), self.offers_every_line), _FIRST_SHARE
        while is_kept.sum() > settings.network.model_buses and not self.offers_every_line and share < 1:
            is_kept, share = self._in_parts(is_needed, share), share * _SHARE_STEP
        return is_kept

    def _closed(self, is_kept: np.ndarray, by_rating: bool) -> np.ndarray:
        """With the forks between them, and each bus at which one sort of branch meets another."""
        whole = self.whole
        on_way = np.flatnonzero(whole.sum_below(is_kept) > 0)[1:]
        parents = whole.parent[on_way]
        is_kept = is_kept | (np.bincount(parents, minlength=len(is_kept)) > 1)
        sorts = [self.phase_counts, *[whole.rating_mva.round(2)] * by_rating]
        for sort in sorts + [np.isnan(whole.length_km)] * self.offers_every_line:
            is_kept[parents[sort[on_way] != sort[parents]]] = True
        transformers = on_way[whole.is_transformer[on_way]]
        is_kept[transformers] = is_kept[whole.parent[transformers]] = True
        return is_kept

    def _in_parts(self, is_needed: np.ndarray, share: float) -> np.ndarray:
        """From the far ends inwards, a bus is kept once what would belong to it has grown large enough."""
        whole, horizon = self.whole, self.settings.horizon
        growth = max(1, (1 + horizon.demand_growth) ** (horizon.years - 1))
        is_kept = is_needed | (growth * self.below_mva > _HEAVY_LOADING * whole.rating_mva) & (
            whole.rating_mva < whole.rating_mva[whole.parent]
        )
        drops_pu = self.below_mva * np.hypot(whole.resistance_pu, whole.reactance_pu)
        load_mva, depth_pu = self.load_mva.copy(), np.zeros(len(is_kept))
        for bus in reversed(whole.branches):
            is_kept[bus] |= max(load_mva[bus] / self.below_mva[0], depth_pu[bus] / _WHOLE_DROP_PU) >= share
            if not is_kept[bus]:
                load_mva[whole.parent[bus]] += load_mva[bus]
                depth_pu[whole.parent[bus]] = max(depth_pu[whole.parent[bus]], depth_pu[bus] + drops_pu[bus])
        # A lateral's rating is stated as a share of its bus's branch, which needs a rating that stays as it
        # is.
        cannot_host = np.isinf(whole.rating_mva) | whole.is_transformer | self.is_branch_site
        cannot_host[0], is_rated = True, np.isfinite(whole.rating_mva) & (self.below_mva > 0)
        while True:
            is_kept = self._closed(is_kept & ~self.is_lumped, by_rating=True)
            is_on_way, owner = _owners(whole, is_kept)
            is_homeless = is_rated & ~is_on_way & cannot_host[owner]
            is_first = is_homeless & (whole.sum_above(is_homeless) == 1)
            if not is_first.any():
                return is_kept
            is_kept |= is_first


def _merged(
    whole: Network, is_kept: np.ndarray, is_on_way: np.ndarray, is_lumped: np.ndarray, owner: np.ndarray
) -> Network:
    count = int(is_kept.sum())

    def summed(values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        return np.bincount(owner, np.where(where, values, 0), count)

    def least(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        found = np.full(count, np.inf)
        np.minimum.at(found, owner[where], values[where])
        return found

    arrays = {each.name: getattr(whole, each.name) for each in fields(whole)}
    arrays = {name: each[is_kept] for name, each in arrays.items() if isinstance(each, np.ndarray)}
    for name in ("resistance_pu", "reactance_pu", "charging_mvar", "iron_loss_mw", "length_km"):
        arrays[name] = summed(getattr(whole, name), is_on_way)
    for name in ("rating_mva", "firm_rating_mva", "loading_limit"):
        arrays[name] = least(getattr(whole, name), is_on_way)
    arrays["voltage_min_pu"] = -least(-whole.voltage_min_pu, ~is_lumped)
    arrays["voltage_max_pu"] = least(whole.voltage_max_pu, ~is_lumped)
    arrays["shunt_mw"] = summed(whole.shunt_mw) + summed(whole.iron_loss_mw, ~is_on_way)
    arrays["shunt_mvar"] = summed(whole.shunt_mvar) + summed(whole.charging_mvar, ~is_on_way)
    heads = 1 + np.flatnonzero((is_on_way & is_kept[whole.parent])[1:])
    arrays["parent"][owner[heads]] = owner[whole.parent[heads]]
    buses = [bus for bus, kept in zip(whole.buses, is_kept, strict=True) if kept]
    return replace(
        whole,
        **arrays,
        buses=buses,
        aliases={
            bus: buses[owner[place]] for bus, place in whole.index.items() if bus != buses[owner[place]]
        },
        tap_changers={int(owner[bus]): each for bus, each in whole.tap_changers.items() if is_kept[bus]},
    )
