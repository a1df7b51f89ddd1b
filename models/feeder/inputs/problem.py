"""A feeder study in the model's terms. Years count from 0 here, and from 1 wherever a user sees them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....schemas.study import Study
from ..assets.base import Asset, Option
from .economics import growth
from .loads import Load, build_loads
from .network import Network
from .network_building import build_network
from .profiles import DEMAND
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


@dataclass(frozen=True)
class Problem:
    settings: FeederSettings
    network: Network
    loads: list[Load]
    sites: list[Site]

    @property
    def years(self) -> int:
        return self.settings.horizon.years

    @cached_property
    def discount(self) -> np.ndarray:
        return 1 / growth(self.settings.economics.discount_rate, self.years)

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

    def fleet(self, built: np.ndarray) -> np.ndarray:
        """The units in service that follow from those built."""
        total = np.vstack([np.zeros(len(self.sites)), built.cumsum(axis=0)])
        retired = np.maximum(np.arange(1, self.years + 1)[:, None] - self.lifetimes, 0)
        return self.existing + total[1:] - np.take_along_axis(total, retired, axis=0)

    def built(self, fleet: np.ndarray) -> np.ndarray:
        """The inverse of `fleet`."""
        built = np.diff(fleet - self.existing, axis=0, prepend=0)
        for year in range(self.lifetimes.min(initial=self.years), self.years):
            due = np.flatnonzero(self.lifetimes <= year)
            built[year, due] += built[year - self.lifetimes[due], due]
        return built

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
    network = build_network(study)
    return Problem(study.settings, network, build_loads(study, network), _sites(study, network))


def _sites(study: Study[FeederSettings], network: Network) -> list[Site]:
    """One for each asset and bus and, if the asset has a catalogue, each conductor."""
    years = np.arange(1, study.settings.horizon.years + 1)
    sites: list[Site] = []
    for name, asset in study.settings.assets.items():
        candidates = {network.index[bus] for bus in asset.candidate_buses(network.buses, network.buses[0])}
        with_plant = {network.index[each.bus] for each in asset.existing if each.bus is not None}
        for bus in sorted(candidates | with_plant):

            def names(
                entry: Any, option: Option, bus: int = bus, is_candidate: bool = bus in candidates
            ) -> bool:
                here = is_candidate if entry.bus is None else network.index[entry.bus] == bus
                return here and entry.conductor in (None, option.conductor)

            for option in asset.options(name, study, network, bus):
                existing, least = np.zeros((2, len(years)))
                may_build = np.full(len(years), bus in candidates)
                for plant in asset.existing:
                    existing += names(plant, option) * plant.units * (years <= (plant.last_year or np.inf))
                for build in asset.committed:
                    least += names(build, option) * build.units * (years == build.year)
                for rule in asset.ruled_out:
                    if names(rule, option):
                        may_build &= (years < rule.first_year) | (years > (rule.last_year or np.inf))
                key = (name, network.buses[bus], *filter(None, [option.conductor]))
                sites.append(Site(len(sites), name, asset, bus, key, option, existing, least, may_build))
    return sites
