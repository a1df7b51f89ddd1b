"""The notes on how a study takes an unbalanced network."""

from collections.abc import Iterator

import polars as pl

from ....schemas.study import Study
from .network import Network
from .remarks import Remark
from .settings import FeederSettings


def phase_remarks(study: Study[FeederSettings], network: Network) -> Iterator[Remark]:
    yield from ((None, text) for text in _sentences(study, network))
    if network.phases is not None and study.settings.network.rating_mva is None:
        is_inside = pl.col("branch").is_in(list(network.phases.branches))
        assumed = study.tables["phase_elements"].filter("is_rating_assumed", is_inside, kind="line")
        text = (
            "it has no limit, because it has only OpenDSS's default of 400 A. Give it normamps, or set "
            "network.rating_mva"
        )
        yield from ((name, text) for name in assumed["name"])


def _sentences(study: Study[FeederSettings], network: Network) -> Iterator[str]:
    if (layout := network.phases) is None:
        yield "The network is taken as its balanced equivalent, so single phases may be worse than shown"
        return
    yield "The network is unbalanced. Its power flow is solved phase by phase, and limits hold for the worst"
    if layout.lumped:
        yield (
            f"Buses of secondaries that are counted to their primary bus: {len(layout.lumped):,}. Their "
            "losses count, but their voltages and service transformers have no limits unless "
            "network.secondaries "
            'is "kept"'
        )
    merged = len(set(network.aliases) & set(study.tables["buses"]["bus"]) - layout.lumped)
    if merged and not study.settings.is_assessment:
        which = (
            "with or without a load (see network.model_buses)" if layout.merges_loads else "without a load"
        )
        yield (
            f"The model has {len(network.buses):,} buses, and counts {merged:,} more, {which}, to a "
            "neighbour. Those keep their limits, but nothing is built there unless the study names them"
        )
