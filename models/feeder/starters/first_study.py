"""Writes a commented study that runs on a user's network file as it is."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from ..assets.reinforcement import Catalogue
from ..inputs.network import Network
from .first_network import FirstNetwork, first_network
from .shapes import Shapes, hours_of_a_year

HISTORY_FILE, CATALOGUE_FILE = "generated-history.csv", "conductors.csv"

# By the highest voltage in kV that they are for: typical conductors, with their ohm/km, nF/km and A, and a
# made-up cost per km.
_CONDUCTORS = {
    1.0: (("Al cable 240", 0.125, 0.08, 0, 360, 90_000), ("Al cable 2x240", 0.0625, 0.04, 0, 620, 130_000)),
    40.0: (
        ("Al cable 240", 0.125, 0.11, 300, 420, 120_000),
        ("Al cable 500", 0.0605, 0.1, 400, 610, 160_000),
    ),
    np.inf: (("Al line 490", 0.06, 0.38, 10, 950, 400_000), ("Al line 2x490", 0.03, 0.27, 14, 1900, 550_000)),
}
# Voltages within this factor of each other are one level, and share their conductors.
_SAME_LEVEL = 1.15
_LARGER_TRANSFORMER = 1.6
_LISTED_SUBSTATIONS = 30
# On an unbalanced network, so many lines are offered a new conductor.
_OFFERED_LINES = 8


def write_first_study(
    directory: Path, file: Path, named_as: str, tables: dict[str, pl.DataFrame], substation: str | None
) -> list[str]:
    """`named_as` is the file's path as the study gives it. Returns what the user must be told."""
    first = first_network(file, tables, substation)
    network, history = first.network, _history(first)
    catalogue = _catalogue(network)
    if history.width > 1:
        history.write_csv(directory / HISTORY_FILE, datetime_format="%Y-%m-%dT%H:%MZ")
    if catalogue.height:
        catalogue.write_csv(directory / CATALOGUE_FILE)
    name = file.stem[:100] + (f"-{first.substation[:80]}" if first.substation else "")
    lines = [
        *_comment(f"A first study of {file.name}, from the viewpoint of its operator."),
        _INTRODUCTION,
        f"name = {_quoted(name)}",
        *_network_lines(first, named_as),
        _ECONOMICS,
        *_history_lines(history),
        *_line_assets(first, network, has_catalogue=bool(catalogue.height)),
        *_transformer_assets(network),
        *_further_options(network),
    ]
    (directory / "study.toml").write_text("\n".join(lines), "utf-8")
    told = [f"network.{key}: {reason}" for key, reason in first.reasons.items()]
    if first.loads_kw:
        told.insert(
            0,
            f"The file has {len(first.loads_kw)} substations. The study plans that at bus "
            f"{first.substation!r}, and lists the others.",
        )
    if history.width > 1:
        told.append(
            f"The file lacks profiles, so {HISTORY_FILE} has GENERATED ones. Replace them with your own."
        )
    return [*told, "Growth, prices and equipment are made up. Replace them with your own."]


_INTRODUCTION = """#
#   nightplan assess study.toml    where limits break if nothing is built, and what each bus can host
#   nightplan run study.toml       the cheapest cure
#
# Growth, prices and equipment are MADE UP: replace them with your own. Paths are relative to this file.
# To switch on a further option, remove the "# " before it."""

_ECONOMICS = """
[horizon]
years = 10
demand_growth = 0.01            # a share per year

[economics]
viewpoint = "operator"          # pays for equipment, losses and curtailment, not for its customers' energy
discount_rate = 0.05
interest_rate = 0.05
price_per_mwh = 80              # of losses
curtailment_cost_per_mwh = 100  # paid to the owners of existing plant
unserved_cost_per_mwh = 10000"""


def _quoted(text: str) -> str:
    """JSON's escapes are valid in TOML, which also wants one for the character DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _listed(names: list[str]) -> str:
    return f"[{', '.join(map(_quoted, names))}]"


def _comment(text: str) -> list[str]:
    printable = "".join(each if each.isprintable() else " " for each in text)
    return textwrap.wrap(printable, 108, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _network_lines(first: FirstNetwork, named_as: str) -> Iterator[str]:
    network = first.network
    yield 'kind = "feeder"\ncurrency = "EUR"\ntimezone = "UTC"\n\n[network]'
    yield f"file = {_quoted(named_as)}"
    if "circuit_files" in first.tables:
        folders = {
            (first.file.parent / each).resolve().parent for each in first.tables["circuit_files"]["file"]
        }
        if others := sorted(
            each.as_posix() for each in folders if not each.is_relative_to(first.file.parent)
        ):
            yield f"allowed_folders = {_listed(others)}  # the circuit names files there"
        yield '# secondaries = "kept"  # gives limits to service transformers and the buses behind them'
    if first.opened:
        yield from _comment(first.reasons["open"])
        yield f"open = {_listed(first.opened)}"
    for key in ("voltage_min_pu", "voltage_max_pu"):
        if key in first.band:
            yield from _comment(first.reasons[key])
            yield f"{key} = {first.band[key]:g}"
        else:
            origin = (
                "the file's own"
                if first.tables["buses"][key].count()
                else "a default, since the file has none"
            )
            yield f"# {key} = {np.median(getattr(network, key)[-len(network.branches) :]):g}  # {origin}"
    if network.tap_changers:
        yield '# taps = "fixed"  # keeps the tap changers where the file has them'
    elif network.is_transformer.any():
        yield "# The file has no tap controller, so every tap stays where it was saved."
    if first.substation:
        yield "\n[substation]"
        if first.loads_kw:
            yield "# For another substation, run `init` with --substation BUS. The file has these:"
        for bus, load_kw in list(first.loads_kw.items())[:_LISTED_SUBSTATIONS]:
            yield from _comment(f"bus {bus!r}, with {load_kw:,.0f} kW of load")
        if more := max(0, len(first.loads_kw) - _LISTED_SUBSTATIONS):
            yield f"# and {more:,} more."
        yield f"bus = {_quoted(first.substation)}"


def _history(first: FirstNetwork) -> pl.DataFrame:
    """A column for each series that something without a profile needs, in the hours of the file's
    profiles.
    """
    injections, time = first.injections, first.tables["network_profiles"]["time_utc"].alias("time")
    time = time.dt.replace_time_zone(None) if injections["p_profile"].count() else hours_of_a_year()
    lacking, shapes, columns = injections.filter(pl.col("p_profile").is_null()), Shapes(time), {}
    if (loads := lacking.filter(kind="load")).height:
        peak_kw = loads["p_kw"].dot(loads["scaling"]) or 0
        columns["demand"] = (shapes.demand("mixed") * max(peak_kw / 1000, 0.001)).round(7)
    plant = lacking.filter(kind="generator")["technology"]
    if "pv" in plant:
        columns["pv_output"] = shapes.pv(tilt_deg=30)
    if "wind" in plant:
        columns["wind_output"] = shapes.wind()
    return pl.DataFrame({"time": time, **{f"generated_{kind}": each for kind, each in columns.items()}})


def _history_lines(history: pl.DataFrame) -> Iterator[str]:
    for column in history.columns[1:]:
        kind = column.removeprefix("generated_")
        yield f"\n[history.{kind}]"
        if kind == "demand":
            yield from _comment(
                "GENERATED: name your own measurements here. Only the shape counts. The loads without a "
                "profile follow it, and their power in the network file is taken as their peak."
            )
        else:
            yield from _comment(
                "GENERATED: name a metered plant here, with its rating. The file's plant of this sort "
                "follows it at its installed rating, whatever output it was saved with."
            )
            yield "capacity_mw = 1"
        yield f'file = "{HISTORY_FILE}"\ncolumn = "{column}"\nunit = "MW"'


def _catalogue(network: Network) -> pl.DataFrame:
    levels_kv: list[float] = []
    for voltage_kv in np.unique(network.bus_kv[~network.is_transformer & (network.length_km > 0)]).tolist():
        if not levels_kv or voltage_kv > _SAME_LEVEL * levels_kv[-1]:
            levels_kv.append(voltage_kv)
    return Catalogue.frame(
        [
            (
                *(f"{name} at {voltage_kv:g} kV" if levels_kv[1:] else name, r_ohm_km, x_ohm_km, amps, cost),
                round(2 * np.pi * 50 * nanofarad_km * voltage_kv**2 / 1e6, 1) or None,
                voltage_kv,
            )
            for voltage_kv in levels_kv
            for name, r_ohm_km, x_ohm_km, nanofarad_km, amps, cost in next(
                each for highest_kv, each in _CONDUCTORS.items() if voltage_kv <= highest_kv
            )
        ]
    )


def _line_assets(first: FirstNetwork, network: Network, has_catalogue: bool) -> Iterator[str]:
    if has_catalogue:
        yield '\n[assets.conductor]\ntype = "reinforcement"'
        yield f'catalogue = "{CATALOGUE_FILE}"    # typical figures and made-up costs, priced by length'
        if network.phases is None:
            yield 'buses = "all"                   # a branch is named by the bus that it feeds'
        else:
            yield '# The lines that lose most, each named by the bus that it feeds. "all" offers every line.'
            yield f"buses = {_listed(_lossiest_lines(first, network))}"
        yield "lifetime_years = 40"
        return
    is_line = ~network.is_transformer & (np.hypot(network.resistance_pu, network.reactance_pu) > 0)
    if not is_line.any():
        return
    ratings_mva = network.rating_mva[is_line & np.isfinite(network.rating_mva)]
    load_mva = (
        first.injections.select((pl.col("p_kw") ** 2 + pl.col("q_kvar") ** 2).sqrt().sum()).item() / 1000
    )
    buses = '"all"' if is_line[1:].all() else _listed([network.buses[bus] for bus in np.flatnonzero(is_line)])
    yield '\n[assets.second_circuit]\ntype = "reinforcement"'
    yield "# The file has no lengths, so no catalogue can be priced. Each line costs the same to reinforce."
    yield f"buses = {buses}\nimpedance_share = 0.5"
    yield f"rating_mva = {float(f'{2 * (ratings_mva.max() if len(ratings_mva) else load_mva or 1):.2g}'):g}"
    yield f"capex = {20_000 if network.base_kv <= 1 else 150_000}\nlifetime_years = 40"


def _lossiest_lines(first: FirstNetwork, network: Network) -> list[str]:
    load_kw = np.zeros(len(network.buses))
    for bus, p_kw in first.injections["bus", "p_kw"].rows():
        load_kw[network.index[bus]] += abs(p_kw)
    lines = np.flatnonzero(~network.is_transformer & (network.length_km > 0))
    losses = (network.resistance_pu * network.sum_below(load_kw) ** 2)[lines]
    return [network.buses[bus] for bus in np.sort(lines[np.argsort(-losses, kind="stable")[:_OFFERED_LINES]])]


def _transformer_assets(network: Network) -> Iterator[str]:
    """For each size of transformer, a larger one."""
    sizes: dict[int, list[str]] = {}
    for bus in np.flatnonzero(network.is_transformer & np.isfinite(network.rating_mva)):
        larger_kva = _LARGER_TRANSFORMER * 1000 * network.rating_mva[bus] / network.loading_limit[bus]
        sizes.setdefault(max(1, round(float(f"{larger_kva:.2g}"))), []).append(network.buses[bus])
    for rating_kva, buses in sorted(sizes.items()):
        yield f'\n[assets.transformer_{rating_kva}_kva]\ntype = "transformer_replacement"'
        yield f"buses = {_listed(buses)}\nrating_kva = {rating_kva}"
        yield f"capex = {10_000 + 20 * rating_kva}\nlifetime_years = 40"


def _further_options(network: Network) -> Iterator[str]:
    bus, is_low_voltage = _quoted(network.buses[-1]), network.base_kv <= 1
    if network.branches and network.branches[-1] not in network.tap_changers:
        yield f'\n# [assets.regulator]\n# type = "regulator"\n# buses = [{bus}]'
        yield f"# capex = {15_000 if is_low_voltage else 140_000}\n# lifetime_years = 25"
    yield f"\n# [loads]\n# new = [{{ bus = {bus}, p_kw = {22 if is_low_voltage else 500}, first_year = 3 }}]"
    yield "\n# [policy]\n# serve_all_load = true\n\n[solver]\ngap = 0.01\n"
