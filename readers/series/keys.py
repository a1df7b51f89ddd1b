"""Finds the columns that tell a sheet's series apart, such as a meter's id or a historian's tag."""

import re

import numpy as np
import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.history import Finding, HistorySource
from ..messages import listing, option, quoted
from .scan import Scan
from .titles import names_export, names_identity, names_report, names_tag, names_total

_SAMPLED_ROWS = 500_000


def key_columns(scan: Scan, times: pl.DataFrame, kept: np.ndarray, source: HistorySource) -> list[int]:
    """The columns whose texts name series that run side by side. Tariffs that take turns are one series."""
    titles = scan.selection.layout.titles
    candidates = [
        index
        for index in dict.fromkeys([*scan.selection.names, *scan.selection.filters])
        if index in scan.labels and len(scan.labels[index].texts) > 1 and not names_report(titles[index])
    ]
    if not candidates or not kept.any():
        return []
    rows = _sample(scan, times, kept, candidates)
    # A meter's id comes before its feeder's, and either before a column that only happens to differ.
    candidates.sort(key=lambda index: (not names_identity(titles[index]), -rows[str(index)].n_unique()))
    keys: list[int] = []
    for index in candidates:
        is_named = names_identity(titles[index])
        # Numbers under a title such as `North feeder` are more likely its load than a name.
        is_wordy = scan.labels[index].texts.str.contains(r"[^\d\s.,+-]|^\d{6}").any()
        may_interleave = is_named and (is_wordy or names_tag(titles[index]))
        name, known = str(index), list(map(str, keys))
        is_key = _side_by_side(rows, name, known, is_named, may_interleave, bool(source.cumulative))
        if is_key or (not keys and _mingle(rows, name, may_interleave)):
            keys.append(index)
    return keys


def _sample(scan: Scan, times: pl.DataFrame, kept: np.ndarray, columns: list[int]) -> pl.DataFrame:
    """The rows with a value in some of the days, each with a number for its `time` and one for its `hour`."""
    day = times["date"].rank("dense").fill_null(0).cast(pl.Int64)
    hour = day * 1000 + (times["seconds"] // 3600 if "seconds" in times.columns else times["period"])
    codes, stride = scan.time.codes, int(kept.sum()) // _SAMPLED_ROWS + 1
    places = np.flatnonzero(kept & (day % stride == 0).to_numpy()[codes])
    places = places if len(places) else np.flatnonzero(kept)[:_SAMPLED_ROWS]
    if len(scan.selection.columns) < 2 and (valued := ~np.isnan(scan.values(0)[places])).any():
        places = places[valued]
    labels = {str(index): scan.labels[index].codes[places] for index in columns}
    seconds = times["seconds"] if "seconds" in times.columns else times["period"]
    labels["moment"] = (day * 86400 + seconds).gather(codes[places].astype(np.uint32)).to_numpy()
    labels["value"] = scan.values(0)[places]
    return pl.DataFrame(
        {"time": codes[places], "hour": hour.gather(codes[places].astype(np.uint32)), **labels}
    )


def _side_by_side(
    rows: pl.DataFrame, name: str, keys: list[str], is_named: bool, may_interleave: bool, are_registers: bool
) -> bool:
    label = pl.col(name)
    count, times = rows[name].n_unique(), rows.n_unique([*keys, "time"])
    # A column that numbers the rows differs in each of them.
    if count < 2 or (count > rows.height / 2 and rows["time"].n_unique() > 1):
        return False
    if rows.n_unique([*keys, "time", name]) > 1.1 * times + 1:
        # Where it only varies within series that another column names, times would still be shared.
        return is_named or rows.n_unique([*keys, "time", name]) > 0.9 * rows.drop("value").n_unique()
    commonest = rows[name].mode().min()
    hours = rows.group_by(*keys, "hour").agg(count=label.n_unique(), rare=(label != commonest).any())
    shared = hours["count"] > 1
    if not may_interleave:
        # Unlike a word for the weather, each tag is there in nearly every hour.
        return hours.height >= 6 and (hours["count"] == count).sum() > 0.9 * hours.height
    if are_registers and not keys and rows.sort("hour")[name].rle_id().n_unique() > 2 * count:
        return True
    return shared.sum() > max(1, 0.6 * int(hours["rare"].sum()))


def _mingle(rows: pl.DataFrame, name: str, is_named: bool) -> bool:
    """Whether tags that are stored on change alternate at uneven times, though they seldom share an hour."""
    rows, count = rows.sort("moment"), rows[name].n_unique()
    if not 1 < count <= rows.height / 5 or rows[name].rle_id().n_unique() <= 3 * count:
        return False
    if rows["moment"].diff().unique_counts().max() > rows.height / 3:  # type: ignore[operator]
        return False
    # Without a telling title, the commonest two must also measure values of different sizes.
    value = pl.col("value")
    ranges = rows.group_by(name).agg(pl.len(), low=value.quantile(0.1), high=value.quantile(0.9))
    ranges = ranges.sort("len", name, descending=True).head(2)
    is_apart = ranges.select(
        (pl.col("low").max() > pl.col("high").min()) & (pl.col("len").min() > rows.height / 20)
    )
    return is_named or bool(is_apart.item())


def _texts(scan: Scan, index: int, kept: np.ndarray) -> list[str]:
    label = scan.labels[index]
    return label.texts.gather(np.flatnonzero(np.bincount(label.codes[kept]))).to_list()


def several_series(scan: Scan, key: int, kept: np.ndarray, is_whole: bool) -> InputError:
    layout = scan.selection.layout
    title, texts = layout.titles[key], _texts(scan, key, kept)
    names = listing(texts) if is_whole else f"{listing(texts[:10])} and perhaps more"
    problem = f"the file holds several series: there are rows for each {quoted(title)} ({names})"
    example = option("where", f'"{title}={_example(scan, key, kept, texts)}"')
    cure = f"Keep one, as in {example}, or add them up with {option('combine', 'sum')}"
    return InputError(Fault(layout.sheet.name, problem, cure))


def _example(scan: Scan, key: int, kept: np.ndarray, texts: list[str]) -> str:
    """A value for `--where` that keeps a whole series, such as `Offtake*` for a day and a night register."""
    label, stem = scan.labels[key], re.split(r"[ _]", texts[0])[0]
    if not 1 < sum(text.startswith(stem) for text in texts) < min(len(texts), 6):
        return texts[0]
    times = scan.time.codes[kept & label.texts.str.starts_with(stem).to_numpy()[label.codes]]
    own = scan.time.codes[kept & (label.texts == texts[0]).to_numpy()[label.codes]]
    fills_gaps = len(times) < 1.1 * len(np.unique(times))
    return (
        f"{stem}*"
        if fills_gaps and len(np.unique(own)) < 0.9 * len(np.unique(times)) and _on_grid(scan, times)
        else texts[0]
    )


def _on_grid(scan: Scan, times: np.ndarray) -> bool:
    """Whether the other rows share these times, unlike tags that are stamped seconds apart."""
    return np.isin(scan.time.codes[:_SAMPLED_ROWS], times).mean() > 0.9


def groups(
    scan: Scan, keys: list[int], kept: np.ndarray, source: HistorySource
) -> tuple[dict[tuple[str, ...], np.ndarray], list[Finding]]:
    """The places of each series' rows, by its name. A finding says if several names form one series."""
    layout, findings, constant = scan.selection.layout, [], []
    for index in scan.labels:
        title = layout.titles[index]
        if index in keys or not names_identity(title):
            continue
        texts = list(filter(None, _texts(scan, index, kept)))
        if len(texts) == 1 and source.combine == "sum":
            constant += texts  # It tells this file's series from those of the other files.
        elif 1 < len(texts) <= 12 and not keys and len(texts) < kept.sum() / 4:
            message = (
                f"The rows for each {quoted(title)} ({listing(texts, 5)}) take turns, and were read as one"
            )
            findings.append(Finding("joined", 0, f"{message} series. To keep one, use {option('where')}."))
    if not keys:
        return {tuple(sorted(constant)): np.flatnonzero(kept)}, findings
    for index in keys:
        texts = _texts(scan, index, kept)
        totals = [text for text in texts if names_total(text) and not names_export(text)]
        if 0 < len(totals) < sum(not names_export(text) for text in texts):
            problem = f"the rows include {listing(totals)}, so the sum would count the others twice"
            raise InputError(Fault(layout.sheet.name, problem, f"Pick the rows with {option('where')}"))
    code = scan.labels[keys[0]].codes
    for index in keys[1:]:
        pairs = pl.Series(code).cast(pl.UInt64) * len(scan.labels[index].texts) + pl.Series(
            scan.labels[index].codes
        )
        distinct = pairs.unique().sort()
        code = distinct.search_sorted(pairs).to_numpy().astype(np.min_scalar_type(len(distinct)))
    order = np.argsort(code, kind="stable").astype(np.uint32)
    found = {}
    for places in np.split(order, np.flatnonzero(np.diff(code[order])) + 1):
        if len(places := places if kept[places].all() else places[kept[places]]):
            names = [scan.labels[index].texts[int(scan.labels[index].codes[places[0]])] for index in keys]
            found[tuple(sorted(names + constant))] = places
    return found, findings
