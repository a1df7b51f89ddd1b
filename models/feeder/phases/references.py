"""The operating points around which the balanced model is corrected.

Before any check, an hour's reference is its loads and existing plant alone. After one, it also has what the
checked plan did in the scenario that is most like it: what was shed and curtailed, and what the assets gave.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..inputs.network import Network
from ..inputs.problem import Problem
from ..inputs.profiles import DEMAND, output_profile
from ..validation.worst_phase import WorstPhaseFlow
from .balanced_state import BalancedState, balanced_state
from .feeder import Loading, PhaseFeeder

Values = Mapping[str, np.ndarray]
"""Each profile, by period and hour."""

# An hour without a solution is tried again with this share of its load, so many times.
_RETRY_SHARE, _RETRIES = 0.75, 8
_BY_BUS = ("_share", "_mva", "_mvar", "boost")


@dataclass(frozen=True)
class Operating:
    """What a plan does in some hours, by bus and hour."""

    network: Network
    """With the branches that are in service."""
    features: np.ndarray
    """By hour: what makes hours alike."""
    load_share: np.ndarray
    infeed_share: np.ndarray
    added_mva: np.ndarray
    """What assets other than capacitors draw."""
    given_mvar: np.ndarray
    """By the capacitors, as the model has it."""
    shunt_mvar: np.ndarray
    """The capacitors that are switched in for that."""
    boost: np.ndarray
    ratios: dict[int, np.ndarray]
    """Of the built regulators, without steps."""

    @classmethod
    def nothing(cls, network: Network) -> "Operating":
        ones = np.ones((len(network.buses), 1))
        return cls(network, np.zeros((1, 1)), ones, ones, 0j * ones, 0 * ones, 0 * ones, 0 * ones, {})

    def like(self, features: np.ndarray) -> "Operating":
        """In other hours: each does what the most similar of these does."""
        known = np.broadcast_to(self.features, (len(self.features), features.shape[1]))
        nearest = ((known**2).sum(axis=1) - 2 * features @ known.T).argmin(axis=1)
        arrays = {name: each[:, nearest] for name, each in vars(self).items() if name.endswith(_BY_BUS)}
        ratios = {bus: each[nearest] for bus, each in self.ratios.items()}
        return replace(self, features=features, ratios=ratios, **arrays)

    def loading(self, feeder: PhaseFeeder, parts_mva: np.ndarray) -> Loading:
        served = feeder.demand.served(parts_mva, self.load_share, self.infeed_share)
        return Loading(served, self.added_mva, self.shunt_mvar, self.ratios)


def features_of(problem: Problem, values: Values, feeder: PhaseFeeder, parts_mva: np.ndarray) -> np.ndarray:
    """Demand, the outputs, the price and the existing plant, and with batteries the hour of the day."""
    peak_mw = np.abs(problem.peak_loads[0]).sum(axis=0).max() + problem.peak_infeeds_mw.sum()
    names = [DEMAND, *map(output_profile, problem.settings.generators)]
    columns = [values[name].ravel() for name in names]
    columns.append(np.minimum(np.real(feeder.demand.at_buses(parts_mva)), 0).sum(axis=0) / max(peak_mw, 1e-9))
    columns.append(0.1 * np.tanh(values["price"].ravel() / 100))
    columns.append(np.indices(values[DEMAND].shape)[1].ravel() / 4)
    return np.column_stack(columns)


@dataclass(frozen=True)
class Reference:
    operating: Operating
    loading: Loading
    flow: WorstPhaseFlow
    """With the regulators on their targets."""
    model: BalancedState
    quantities: np.ndarray
    """By name in `phase_limits.QUANTITIES`, bus and hour."""
    is_eased: bool
    """Whether some hour has a solution only with less load."""

    @classmethod
    def of(cls, feeder: PhaseFeeder, operating: Operating, parts_mva: np.ndarray) -> "Reference":
        is_eased = False
        for _ in range(_RETRIES):
            loading = operating.loading(feeder, parts_mva)
            flow = feeder.flow(operating.network, loading, "stepless")
            if not (is_unsolved := np.isnan(flow.import_mw)).any():
                break
            is_eased, share = True, np.where(is_unsolved, _RETRY_SHARE, 1)
            eased = {
                name: getattr(operating, name) * share for name in ("load_share", "infeed_share", "added_mva")
            }
            operating = replace(operating, **eased)
        else:
            loading = operating.loading(feeder, parts_mva)
            flow = feeder.flow(operating.network, loading, "stepless")
        drawn = feeder.demand.at_buses(loading.parts_mva) + operating.added_mva - 1j * operating.given_mvar
        model = balanced_state(operating.network, drawn, operating.boost)
        return cls(operating, loading, flow, model, quantities_of(feeder, drawn, loading.parts_mva), is_eased)


def quantities_of(feeder: PhaseFeeder, drawn_mva: np.ndarray, parts_mva: np.ndarray) -> np.ndarray:
    return np.array([-np.real(drawn_mva), -np.imag(drawn_mva), *feeder.demand.controlled_mw(parts_mva)])
