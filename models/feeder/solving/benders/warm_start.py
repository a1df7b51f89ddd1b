"""What one search leaves for the next: where the relaxation ended, and the cuts that held it there."""

import hashlib
import io
import zipfile
from dataclasses import dataclass

import numpy as np

from .cut_generator import Oracle
from .cuts import YearCuts


@dataclass(frozen=True)
class Memory:
    sites: np.ndarray
    operation: np.ndarray
    """A digest of all that operating costs depend on. Cuts hold as they are only while it is the same."""
    centre: np.ndarray
    years: np.ndarray
    groups: np.ndarray
    planes: np.ndarray
    origins: np.ndarray

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **vars(self))
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, stored: bytes | None) -> "Memory | None":
        try:
            return cls(**np.load(io.BytesIO(stored or b""), allow_pickle=False))
        except (EOFError, OSError, TypeError, ValueError, zipfile.BadZipFile):
            return None


def remember(oracle: Oracle, centre: np.ndarray, binding: list[YearCuts]) -> Memory:
    # The other cuts depend on budgets and policies, which the digest does not cover.
    cuts = [each.only(each.groups >= 0) for each in binding]
    return Memory(
        sites=_site_names(oracle),
        operation=_digest(oracle),
        centre=centre,
        years=np.concatenate([np.full(len(each.groups), year) for year, each in enumerate(cuts)]),
        groups=np.concatenate([each.groups for each in cuts]),
        planes=np.vstack([np.column_stack([each.slopes, each.constants]) for each in cuts]),
        origins=np.vstack([each.origins for each in cuts]),
    )


def fits(memory: Memory, oracle: Oracle) -> bool:
    same_sites = np.array_equal(memory.sites, _site_names(oracle))
    return same_sites and len(memory.centre) == oracle.problem.years


def recall_cuts(memory: Memory, oracle: Oracle) -> bool:
    """Add the remembered cuts, if they still hold."""
    if not np.array_equal(memory.operation, _digest(oracle)):
        return False
    for year, cuts in enumerate(oracle.cuts):
        own = memory.years == year
        cuts.add(memory.groups[own], memory.planes[own], memory.origins[own])
    return True


def renewal_rounds(memory: Memory, oracle: Oracle) -> list[tuple[np.ndarray, np.ndarray]]:
    """Where today's version of those cuts is found: in each round, fleets and a mask by year and group."""
    shape = oracle.problem.years, len(oracle.operator.groups)
    rounds, taken = [], np.zeros(shape, dtype=int)
    for year, group, origin in zip(memory.years, memory.groups, memory.origins, strict=True):
        if group < shape[1]:
            if taken[year, group] == len(rounds):
                rounds.append((np.zeros((*shape, len(origin))), np.zeros(shape, dtype=bool)))
            fleets, wanted = rounds[taken[year, group]]
            fleets[year, group], wanted[year, group] = origin, True
            taken[year, group] += 1
    return rounds


def _site_names(oracle: Oracle) -> np.ndarray:
    buses = oracle.problem.network.buses
    return np.array(
        [repr((site.name, buses[site.bus], site.asset.max_units)) for site in oracle.problem.sites]
    )


def _digest(oracle: Oracle) -> np.ndarray:
    operation, hours = oracle.operator.operation, oracle.operator.hours
    period, digest = operation.matrices, hashlib.sha256()
    parts = [
        period.matrix.data,
        period.matrix.indices,
        period.matrix.indptr,
        period.row_lower,
        period.row_upper,
    ]
    parts += [period.lower, period.upper, operation.base, operation.per_unit.data, operation.per_unit.indices]
    parts += [operation.factors(hours), hours.weight_h, *oracle.operator.groups]
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes() + b"|")
    for year in range(oracle.problem.years):
        digest.update(operation.costs(hours, year).tobytes())
    return np.frombuffer(digest.digest(), dtype=np.uint8)
