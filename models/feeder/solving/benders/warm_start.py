"""The warm start that one search leaves for the next: the relaxation's optimum and its binding cuts."""

import hashlib
import io
import zipfile
from dataclasses import dataclass

import numpy as np

from .cut_generator import CutGenerator
from .cuts import YearCuts


@dataclass(frozen=True)
class WarmStart:
    """`centre` is the optimum. `years`, `groups`, `planes` and `origins` have a row for each cut.

    The fields' names are the keys of the stored file, so renaming one would discard users' warm starts.
    """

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
    def from_bytes(cls, stored: bytes | None) -> "WarmStart | None":
        """The stored warm start, or None if it is missing or unreadable."""
        try:
            return cls(**np.load(io.BytesIO(stored or b""), allow_pickle=False))
        except (EOFError, OSError, TypeError, ValueError, zipfile.BadZipFile):
            return None


def make_warm_start(cut_generator: CutGenerator, centre: np.ndarray, binding: list[YearCuts]) -> WarmStart:
    # Only the groups' cuts are kept. The others depend on risk and policies, which the digest does not cover.
    cuts = [each.only(each.groups >= 0) for each in binding]
    return WarmStart(
        sites=_site_names(cut_generator),
        operation=_digest(cut_generator),
        centre=centre,
        years=np.concatenate([np.full(len(each.groups), year) for year, each in enumerate(cuts)]),
        groups=np.concatenate([each.groups for each in cuts]),
        planes=np.vstack([np.column_stack([each.slopes, each.constants]) for each in cuts]),
        origins=np.vstack([each.origins for each in cuts]),
    )


def fits(warm_start: WarmStart, cut_generator: CutGenerator) -> bool:
    """Whether the warm start has the same sites and years as this problem."""
    same_sites = np.array_equal(warm_start.sites, _site_names(cut_generator))
    return same_sites and len(warm_start.centre) == cut_generator.problem.years


def restore_cuts(warm_start: WarmStart, cut_generator: CutGenerator) -> bool:
    """Add the stored cuts if the subproblems are unchanged, and return whether they are."""
    if not np.array_equal(warm_start.operation, _digest(cut_generator)):
        return False
    for year, cuts in enumerate(cut_generator.cuts):
        own = warm_start.years == year
        cuts.add(warm_start.groups[own], warm_start.planes[own], warm_start.origins[own])
    return True


def renewal_rounds(warm_start: WarmStart, cut_generator: CutGenerator) -> list[tuple[np.ndarray, np.ndarray]]:
    """The subproblems to solve in order to make the stored cuts anew, at the fleets where they were found.

    Each round is the arguments of one `CutGenerator.add_cuts`, which takes one fleet for each year and group.
    """
    shape = cut_generator.problem.years, len(cut_generator.recourse.groups)
    rounds, taken = [], np.zeros(shape, dtype=int)
    for year, group, origin in zip(warm_start.years, warm_start.groups, warm_start.origins, strict=True):
        if group < shape[1]:
            if taken[year, group] == len(rounds):
                rounds.append((np.zeros((*shape, len(origin))), np.zeros(shape, dtype=bool)))
            fleets, wanted = rounds[taken[year, group]]
            fleets[year, group], wanted[year, group] = origin, True
            taken[year, group] += 1
    return rounds


def _site_names(cut_generator: CutGenerator) -> np.ndarray:
    return np.array([repr((*site.key, site.asset.max_units)) for site in cut_generator.problem.sites])


def _digest(cut_generator: CutGenerator) -> np.ndarray:
    period_lp, hours = cut_generator.recourse.period_lp, cut_generator.recourse.hours
    period, digest = period_lp.matrices, hashlib.sha256()
    parts = [
        period.matrix.data,
        period.matrix.indices,
        period.matrix.indptr,
        period.row_lower,
        period.row_upper,
    ]
    parts += [period.lower, period.upper, period_lp.base, period_lp.per_unit.data, period_lp.per_unit.indices]
    parts += [hours.weight_h, *cut_generator.recourse.groups]
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes() + b"|")
    for year in range(cut_generator.problem.years):
        digest.update(
            period_lp.costs(hours, year).tobytes() + cut_generator.recourse.profiles(year).tobytes()
        )
    return np.frombuffer(digest.digest(), dtype=np.uint8)
