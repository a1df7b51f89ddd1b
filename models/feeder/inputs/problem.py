"""A feeder study in the model's terms. Its years are the nodes of the scenario `tree`, and count from 0."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....schemas.study import Study
from ..assets.base import Asset, Option
from .economics import annuity
from .firm_capacity import peak_demand_mva
from .loads import Load, build_loads
from .network import Network
from .network_building import build_network
from .profiles import DEMAND
from .scenario_tree import ScenarioTree, build_tree
from .settings import FeederSettings


@dataclass(frozen=True)
class Site:
    """A place for units of one asset."""

    index: int
    name: str
    """The asset's, in the study."""
    asset: Asset
    bus: int
    key: tuple[str, ...]
    """The names of the asset, the bus and any conductor, which index the site's variables."""
    option: Option
    existing_by_year: np.ndarray
    least_built: np.ndarray
    may_build: np.ndarray
    too_early: np.ndarray
    """By year: whether the lead time leaves only committed units, which are ordered already."""
    decision: np.ndarray
    """By year: the first of the years that must build the same, since nothing tells them apart at the
    order.
    """
    price_by_year: np.ndarray
    """The capex of a unit, or the yearly fee of a contract, that begins its service then."""

    @property
    def most_built(self) -> np.ndarray:
        return np.where(self.too_early, self.least_built, self.asset.max_units * self.may_build)


@dataclass(frozen=True)
class Problem:
    settings: FeederSettings
    network: Network
    loads: list[Load]
    sites: list[Site]
    tree: ScenarioTree
    price_growth: np.ndarray
    """By year, the factor on the price of energy."""
    co2_price_growth: np.ndarray
    peak_mva: np.ndarray
    """By year, what `policy.firm_capacity` must cover."""

    @property
    def years(self) -> int:
        """The number of planning years, which without futures is the horizon."""
        return len(self.tree)

    @cached_property
    def present_value(self) -> np.ndarray:
        """By year: the discount factor."""
        return 1 / self.tree.growth(self.settings.economics.discount_rate)

    @cached_property
    def discount(self) -> np.ndarray:
        """By year: the weight of its money in the expected present cost."""
        return self.tree.probability * self.present_value

    def yearly_cost_share(self, asset: Asset) -> float:
        """What a unit costs in each year of service, as a share of its price."""
        return (
            1.0 if asset.is_contract else annuity(self.settings.economics.interest_rate, asset.lifetime_years)
        )

    @cached_property
    def existing(self) -> np.ndarray:
        """Units by year and site. A *fleet*, the units in service under a plan, is laid out the same way."""
        return np.array([site.existing_by_year for site in self.sites], dtype=float).reshape(-1, self.years).T

    @cached_property
    def max_units(self) -> np.ndarray:
        return np.array([site.asset.max_units for site in self.sites], dtype=float)

    @cached_property
    def least_built(self) -> np.ndarray:
        return np.array([site.least_built for site in self.sites], dtype=float).reshape(-1, self.years).T

    @cached_property
    def on_grid(self) -> np.ndarray:
        """By site: whether its asset carries or relieves the load without giving energy."""
        return np.array([site.asset.is_grid_equipment for site in self.sites], dtype=bool)

    @cached_property
    def lifetimes(self) -> np.ndarray:
        return np.array([site.asset.lifetime_years for site in self.sites], dtype=int)

    @cached_property
    def retiring(self) -> np.ndarray:
        """By year and site: the year whose builds have just reached the end of their life, or -1."""
        return self.tree.before(self.lifetimes)

    @cached_property
    def decisions(self) -> np.ndarray:
        return np.array([site.decision for site in self.sites], dtype=int).reshape(-1, self.years).T

    def fleet(self, built: np.ndarray) -> np.ndarray:
        """The units in service that follow from those built."""
        total = np.vstack([self.tree.lineage @ built, np.zeros(len(self.sites))])
        return self.existing + total[:-1] - np.take_along_axis(total, self.retiring, axis=0)

    def built(self, fleet: np.ndarray) -> np.ndarray:
        """The inverse of `fleet`."""
        added = np.vstack([fleet - self.existing, np.zeros(len(self.sites))])
        built = added[:-1] - added[self.tree.parent]
        for year in np.flatnonzero((self.retiring >= 0).any(axis=1)):
            due = np.flatnonzero(self.retiring[year] >= 0)
            built[year, due] += built[self.retiring[year, due], due]
        return built

    def along(self, leaf: int) -> "Problem":
        """The problem of a planner who knows that the future will end at this leaf."""
        path = self.tree.path(leaf)

        def on_path(record: Any) -> Any:
            arrays = {each.name: getattr(record, each.name) for each in fields(record)}
            return replace(
                record, **{name: each[path] for name, each in arrays.items() if isinstance(each, np.ndarray)}
            )

        sites = [replace(on_path(site), decision=np.arange(len(path))) for site in self.sites]
        return replace(
            on_path(self), tree=self.tree.along(leaf), sites=sites, loads=[*map(on_path, self.loads)]
        )

    @cached_property
    def asset_members(self) -> np.ndarray:
        """By asset and site: 1 where the site is the asset's."""
        names = dict.fromkeys(site.name for site in self.sites)
        return np.array([[site.name == name for site in self.sites] for name in names], dtype=float)

    @cached_property
    def replacing(self) -> np.ndarray:
        """By site: whether it replaces a branch."""
        return np.array([site.asset.replaces_branch for site in self.sites], dtype=bool)

    def with_sites(self, kept: np.ndarray) -> "Problem":
        """The same problem with only those sites at which `kept` is true."""
        sites = [site for site, is_kept in zip(self.sites, kept, strict=True) if is_kept]
        return replace(self, sites=[replace(site, index=index) for index, site in enumerate(sites)])

    def sites_shared_with(self, other: "Problem") -> np.ndarray:
        """By site: whether the other problem, which `with_sites` made, has it too."""
        keys = {site.key for site in other.sites}
        return np.array([site.key in keys for site in self.sites], dtype=bool)

    def generation_mw(self, fleet: np.ndarray) -> dict[str, np.ndarray]:
        """By generating asset and year: the rating in service."""
        ratings: dict[str, np.ndarray] = {}
        for site in self.sites:
            if site.asset.generation_kw:
                ratings[site.name] = (
                    ratings.get(site.name, 0) + fleet[:, site.index] * site.asset.generation_kw / 1000
                )
        return ratings

    @cached_property
    def peak_loads(self) -> tuple[np.ndarray, np.ndarray]:
        """MW and Mvar with every load at its peak, by bus and year. An infeed counts if it follows demand."""
        active, reactive = np.zeros((2, len(self.network.buses), self.years))
        for load in self.loads:
            if load.active >= 0 or load.profile == DEMAND:
                active[load.bus] += load.active * load.size_by_year
                reactive[load.bus] += load.reactive * load.size_by_year
        return active, reactive

    @cached_property
    def last_year(self) -> int:
        """The end of the horizon, in the future that has most load then."""
        leaves = self.tree.leaves
        return int(leaves[self.peak_loads[0][:, leaves].sum(axis=0).argmax()])

    @cached_property
    def peak_infeeds_mw(self) -> np.ndarray:
        """By bus: the other infeeds, each at its peak."""
        infeeds = np.zeros(len(self.network.buses))
        for load in self.loads:
            if load.active < 0 and load.profile != DEMAND:
                infeeds[load.bus] += load.size_by_year.max()
        return infeeds

    def net_loads(self, profiles: dict[str, np.ndarray], year: int) -> np.ndarray:
        """MW and then Mvar that the loads less the infeeds draw: by bus, and then as the profiles are."""
        net = np.zeros((2, len(self.network.buses), *profiles[DEMAND].shape))
        for load in self.loads:
            size = load.size_by_year[year] * profiles[load.profile]
            net[0, load.bus] += load.active * size
            net[1, load.bus] += load.reactive * size
        return net

    @cached_property
    def export_limit_mw(self) -> float:
        """Without the key, the plant in a network file may export all that the network can carry."""
        if (limit_kw := self.settings.substation.export_limit_kw) is not None:
            return limit_kw / 1000
        return np.inf if self.peak_infeeds_mw.any() else 0

    @cached_property
    def has_firm_supply(self) -> bool:
        """Whether curtailing some generation has a price or is forbidden."""
        return self._has_firm_supply(self.settings.economics.pays_for_curtailment)

    @cached_property
    def has_uncurtailable_supply(self) -> bool:
        return self._has_firm_supply(False)

    def _has_firm_supply(self, is_paid: bool) -> bool:
        return any(load.active < 0 and (is_paid or not load.curtailable) for load in self.loads) or any(
            site.asset.is_firm_supply(site, is_paid) for site in self.sites
        )


def build_problem(study: Study[FeederSettings]) -> Problem:
    settings, network = study.settings, build_network(study)
    tree = build_tree(settings.futures, settings.horizon.years)
    loads, hours = build_loads(study, network, tree), study.tables.get("hours", study.tables.get("scenarios"))
    return Problem(
        settings,
        network,
        loads,
        _sites(study, network, tree),
        tree,
        price_growth=tree.growth(settings.horizon.price_growth, lambda future: future.price_growth),
        co2_price_growth=tree.growth(
            settings.horizon.co2_price_growth, lambda future: future.co2_price_growth
        ),
        peak_mva=peak_demand_mva(network, loads, hours, len(tree))
        if settings.policy.firm_capacity and hours is not None
        else np.zeros(len(tree)),
    )


def _sites(study: Study[FeederSettings], network: Network, tree: ScenarioTree) -> list[Site]:
    """One for each asset and bus and, if the asset has a catalogue, each conductor."""
    years, sites = tree.calendar + 1, []
    for name, asset in study.settings.assets.items():
        candidates = {network.index[bus] for bus in asset.candidate_buses(network.buses, network.buses[0])}
        arriving = [
            (network.index[plant.bus], plant.units * (tree.within(future) & (years >= plant.first_year)))
            for future, settings in tree.futures.items()
            for plant in settings.new_plant
            if plant.asset == name
        ]
        with_plant = {network.index[each.bus] for each in asset.existing if each.bus is not None}
        too_early, decision = years <= asset.lead_time_years, tree.decisions(asset.lead_time_years)
        price_growth = tree.growth(asset.capex_growth, lambda future, name=name: future.capex_rate(name))
        for bus in sorted(candidates | with_plant | {bus for bus, _ in arriving}):

            def names(
                entry: Any, option: Option, bus: int = bus, is_candidate: bool = bus in candidates
            ) -> bool:
                here = is_candidate if entry.bus is None else network.index[entry.bus] == bus
                return here and entry.conductor in (None, option.conductor)

            for option in asset.options(name, study, network, bus):
                existing, least = np.zeros((2, len(years)))
                existing += sum(units for place, units in arriving if place == bus)
                may_build = np.full(len(years), bus in candidates)
                for plant in asset.existing:
                    existing += names(plant, option) * plant.units * (years <= (plant.last_year or np.inf))
                for build in asset.committed:
                    least += names(build, option) * build.units * (years == build.year)
                for rule in asset.ruled_out:
                    if names(rule, option):
                        may_build &= (years < rule.first_year) | (years > (rule.last_year or np.inf))
                key = (name, network.buses[bus], *filter(None, [option.conductor]))
                by_year = (
                    existing,
                    least,
                    may_build & ~too_early,
                    too_early,
                    decision,
                    option.capex * price_growth,
                )
                sites.append(Site(len(sites), name, asset, bus, key, option, *by_year))
    return sites
