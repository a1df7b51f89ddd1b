"""A feeder study in the model's terms. Years count from 0 here, and from 1 wherever a user sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....schemas.study import Study
from ..assets.base import Asset
from .economics import growth
from .loads import Load, build_loads
from .network import Network, build_network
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
    """The names of the asset and the bus, which index the site's variables."""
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
        return np.array([site.existing_by_year for site in self.sites]).reshape(-1, self.years).T

    @cached_property
    def max_units(self) -> np.ndarray:
        return np.array([site.asset.max_units for site in self.sites], dtype=float)

    @cached_property
    def least_built(self) -> np.ndarray:
        return np.array([site.least_built for site in self.sites]).reshape(-1, self.years).T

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
    def peak_loads(self) -> tuple[np.ndarray, np.ndarray]:
        """MW and Mvar at peak demand, by bus and year."""
        active, reactive = np.zeros((2, len(self.network.buses), self.years))
        for load in self.loads:
            active[load.bus] += load.active * load.size_by_year
            reactive[load.bus] += load.reactive * load.size_by_year
        return active, reactive


def build_problem(study: Study[FeederSettings]) -> Problem:
    network = build_network(study)
    return Problem(study.settings, network, build_loads(study, network), _sites(study.settings, network))


def _sites(settings: FeederSettings, network: Network) -> list[Site]:
    years = np.arange(1, settings.horizon.years + 1)
    sites: list[Site] = []
    for name, asset in settings.assets.items():
        candidates = set(asset.candidate_buses(network.buses, network.buses[0]))
        with_plant = {each.bus for each in asset.existing if each.bus is not None}
        for bus in sorted(candidates | with_plant, key=network.index.__getitem__):
            existing, least = np.zeros((2, len(years)))
            may_build = np.full(len(years), bus in candidates)
            for plant in asset.existing:
                if plant.bus == bus or (plant.bus is None and bus in candidates):
                    existing += plant.units * (years <= (plant.last_year or np.inf))
            for build in asset.committed:
                if build.bus == bus or (build.bus is None and bus in candidates):
                    least += build.units * (years == build.year)
            for rule in asset.ruled_out:
                if rule.bus in (bus, None):
                    may_build &= (years < rule.first_year) | (years > (rule.last_year or np.inf))
            sites.append(
                Site(len(sites), name, asset, network.index[bus], (name, bus), existing, least, may_build)
            )
    return sites
