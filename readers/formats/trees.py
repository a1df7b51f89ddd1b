"""Finds the tables in nested data, such as the JSON that an API returns.

A table is a list of records or of rows, a set of equally long lists, or a mapping from times to values. Lists
at the same place in the tree form one table, and what tells them apart, such as a meter's id, is a column.
"""

import json
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from ...schemas.errors import Fault, InputError
from .grid import Sheet, check_cells, check_width, structured

Record = dict[str, str | None]

_TIME_KEY = re.compile(r"\d{4}-\d\d-\d\d|\d{8,13}(\.0)?$|\d\d?[./]\d\d?[./]\d{4}")
_DURATION = re.compile(r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,5})S)?)?")
_COLUMN_LISTS = ("columns", "fields", "headers", "header", "column_names", "columnNames")
_NAMES = ("name", "label", "title", "id")


@dataclass
class _Tables:
    name: str
    found: dict[str, list[tuple[Record, list[Record]]]] = field(default_factory=dict)
    """By place in the tree: each list's rows, with the plain values of the objects around it."""
    cells: int = 0

    def add(self, path: str, context: Record, rows: list[Record]) -> None:
        self.cells += sum(map(len, rows)) + len(context)
        check_cells(self.name, self.cells)
        self.found.setdefault(path, []).append((context, rows))


def json_sheets(name: str, text: str) -> list[Sheet]:
    """The tables in a JSON document, or in JSON Lines."""
    # Numbers stay as they were written, so that an id keeps its digits.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)
    documents, position, blank = [], 0, re.compile(r"\s*")
    try:
        while (position := blank.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        problem = f"the JSON is faulty or cut off ({error.msg})"
        raise InputError(Fault(f"{name}, row {error.lineno}", problem, "Download it again")) from None
    except RecursionError:
        raise too_deep(name) from None
    return tree_sheets(name, documents[0] if len(documents) == 1 else documents, "JSON")


def too_deep(name: str) -> InputError:
    return InputError(Fault(name, "the data is nested too deeply", "Export it as a table"))


def tree_sheets(name: str, tree: Any, format_name: str) -> list[Sheet]:
    """The tables in a tree of dicts, lists and text. Each is named by its place, as a workbook's tab is."""
    tables = _Tables(name)
    try:
        _search(tree, "", {}, tables)
    except RecursionError:
        raise too_deep(name) from None
    if not tables.found:
        said = (
            [f"{key}: {value}" for key, value in _plain(tree).items() if value] if type(tree) is dict else []
        )
        says = f" (it says {'; '.join(said)[:200]!r})" if said else ""
        raise InputError(Fault(name, f"the {format_name} holds no table{says}", "Check the request for it"))
    several = len(tables.found) > 1
    return [
        _sheet(f"{name}, {path}" if several and path else name, path or "top", lists)
        for path, lists in tables.found.items()
    ]


def duration_s(text: str | None) -> int | None:
    """The length of an ISO duration such as `PT15M`."""
    match = _DURATION.fullmatch(text or "")
    parts = zip(match.groups(), (86400, 3600, 60, 1), strict=True) if match else ()
    return sum(int(count or 0) * seconds for count, seconds in parts) or None


def _text(value: Any) -> str | None:
    # JSON can hold half of a surrogate pair, which is not valid text.
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    return None if value is None else str(value).lower()


def _is_leaf(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _by_time(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(map(_TIME_KEY.match, node))


def _plain(node: dict, prefix: str = "") -> Record:
    """An object's plain values, also those of the objects within it, under dotted names."""
    record = {}
    for key, value in node.items():
        if _is_leaf(value):
            record[_text(prefix + key)] = _text(value)
        elif isinstance(value, dict) and not _by_time(value):
            record |= _plain(value, f"{prefix}{key}.")
    return record


def _holds_table(node: Any) -> bool:
    if isinstance(node, list):
        return len(node) > 12 or not all(map(_is_leaf, node))
    return isinstance(node, dict) and (_by_time(node) or any(map(_holds_table, node.values())))


def _search(node: Any, path: str, context: Record, tables: _Tables, titles: list | None = None) -> None:
    if _by_time(node):
        if all(isinstance(each, list) for each in node.values()):
            for each in node.values():
                _search(each, path, context, tables)
        else:
            rows = [{"time": time} | _record(value) for time, value in node.items()]
            tables.add(path, context, rows)
    elif isinstance(node, dict):
        _search_object(node, path, context, tables)
    elif isinstance(node, list) and node:
        if all(isinstance(each, list) and not any(map(_holds_table, each)) for each in node):
            if rows := _rows(node, titles):
                tables.add(path, context, rows)
        elif all(isinstance(each, dict) for each in node) and not _wraps_series(node):
            tables.add(path, context, _placed([_plain(each) for each in node], context))
        else:
            for each in node:
                _search(each, path, context, tables, titles)


def _wraps_series(records: list[dict]) -> bool:
    """Whether each object is a series with its own table, rather than a row with a short list in it."""
    times = {
        value for each in records[:50] for value in _plain(each).values() if _TIME_KEY.match(value or "")
    }
    lists = [value for each in records[:50] for value in each.values() if _holds_table(value)]
    if len(times) >= 12 and not any(
        re.search(r"\d{10}|\d:\d\d|position", str(each)[:2000]) for each in lists
    ):
        return any(len(each) > 12 for each in lists)
    short = (value for each in records for value in each.values() if isinstance(value, list) and value)
    return bool(lists) or any(_TIME_KEY.match(str(each[0])) for each in short)


def _record(value: Any) -> Record:
    return _plain(value) if isinstance(value, dict) else {"value": _text(value) if _is_leaf(value) else None}


def _rows(lists: list[list], titles: list | None) -> list[Record]:
    """Rows such as `[time, value]`. The titles come from beside them, or from the first row."""
    first = lists[0]
    if titles is None and len(lists) > 1 and all(re.match(r"[^\W\d]", str(each or "")) for each in first):
        titles, lists = first, lists[1:]
    if titles is None and len(first) == 2:
        timed = [bool(_TIME_KEY.match(str(each))) for each in first]
        titles = ["time", "value"] if timed[0] else ["value", "time"] if timed[1] else None
    width = max(map(len, lists))
    names = [_text(each) or "" for each in titles or []]
    names += [f"column {number + 1}" for number in range(len(names), width)]
    names = [
        f"{name} #{names[:n].count(name) + 1}" if name in names[:n] else name
        for n, name in enumerate(names[:5001])
    ]
    return [
        {name: _text(cell) if _is_leaf(cell) else None for name, cell in zip(names, row, strict=False)}
        for row in lists
        if row
    ]


def _search_object(node: dict, path: str, context: Record, tables: _Tables) -> None:
    context = context | _plain({key: value for key, value in node.items() if not _holds_table(value)})
    titles = next((node[key] for key in _COLUMN_LISTS if isinstance(node.get(key), list)), None)
    if titles and any(
        isinstance(each, list) and each and isinstance(each[0], list) for each in node.values()
    ):
        node = {key: value for key, value in node.items() if value is not titles}
        titles = [_name(each) if isinstance(each, dict) else each for each in titles]
        index, data = node.get("index"), node.get("data")
        if isinstance(index, list) and isinstance(data, list) and all(isinstance(row, list) for row in data):
            titles = ["time", *titles]  # as pandas writes a frame
            node = {"data": [[time, *row] for time, row in zip(index, data, strict=False)]}
    else:
        titles = None
    keyed = {
        key: value for key, value in node.items() if _by_time(value) and all(map(_is_leaf, value.values()))
    }
    if keyed:
        times = dict.fromkeys(time for each in keyed.values() for time in each)
        check_cells(tables.name, len(times) * len(keyed))
        rows = [{"time": t} | {_text(key): _text(each.get(t)) for key, each in keyed.items()} for t in times]
        tables.add(path, context, rows)  # type: ignore[arg-type]
    used = _add_columns(node, path, context, tables)
    for key, value in node.items():
        if key not in keyed and key not in used and not _is_leaf(value):
            _search(value, f"{path}.{_text(key)}".lstrip("."), context, tables, titles)


def _name(node: Any) -> str | None:
    return next((_text(node[key]) for key in _NAMES if isinstance(node.get(key), str)), None)


def _add_columns(node: dict, path: str, context: Record, tables: _Tables) -> set[str]:
    """Add the table that an object's equally long lists make, and return the keys that it took."""
    lists = {
        key: each for key, each in node.items() if type(each) is list and each and all(map(_is_leaf, each))
    }
    if not lists:
        return set()
    length = max(map(len, lists.values()))
    columns = {key: each for key, each in lists.items() if len(each) == length}
    used = set(columns)
    for key, value in node.items():
        # Series beside a shared list of times: {"times": [...], "series": [{"name": ..., "data": [...]}]}
        for each in value if isinstance(value, list) and key not in lists else [value]:
            for inner, cells in each.items() if isinstance(each, dict) else ():
                if isinstance(cells, list) and len(cells) == length and all(map(_is_leaf, cells)):
                    columns[f"{_name(each) or key}.{inner}".removesuffix(".data")] = cells
                    used.add(key)
    titles = [_text(title) or "" for title in columns]
    rows = [dict(zip(titles, map(_text, row), strict=True)) for row in zip(*columns.values(), strict=True)]
    rows = _placed(rows, context)
    if len(rows[0]) > 1:
        tables.add(path, context, rows)
    return used


def _placed(rows: list[Record], context: Record) -> list[Record]:
    """Give times to rows that have none, from the `start` and the `resolution` of the object around them."""
    if any(_TIME_KEY.match(value or "") for value in rows[0].values()):
        return rows
    step = next(filter(None, map(duration_s, reversed(context.values()))), None)
    starts = [
        value for key, value in context.items() if value and re.search(r"(?i)start(_?(date|time))*$", key)
    ]
    try:
        start = datetime.fromisoformat(starts[-1])
        if step is None or start.tzinfo is None:
            return rows
        numbers = [int(row.pop("position", None) or number) for number, row in enumerate(rows, 1)]
        return [
            {
                edge: (start + timedelta(seconds=step * (n + more))).astimezone(UTC).isoformat()
                for edge, more in (("start", -1), ("end", 0))
            }
            | row
            for n, row in zip(numbers, rows, strict=True)
        ]
    except (IndexError, ValueError, OverflowError):
        return rows


def _sheet(name: str, path: str, lists: list[tuple[Record, list[Record]]]) -> Sheet:
    titles = list(dict.fromkeys(title for _, rows in lists for row in rows for title in row))
    around = dict.fromkeys(key for context, _ in lists for key in context)
    check_width(name, len(titles) + len(around) * (len(lists) > 1))
    facts = {key: value for key, value in lists[0][0].items() if value}
    varying = [key for key in around if len({context.get(key) for context, _ in lists}) > 1]
    # The span that a list covers is not the time of its rows, unless they have none of their own.
    if any(re.match(r"\d{4}-\d\d-\d\d|\d{10}", each or "") for each in lists[0][1][0].values()):
        varying = [key for key in varying if not re.match(r"\d{4}-\d\d-\d\d", facts.pop(key, ""))]
    check_cells(name, sum(len(rows) for _, rows in lists) * (len(titles) + len(varying)))
    columns = {
        f"{key} (of the list)" if key in titles else key: [
            each.get(key) for each, rows in lists for _ in rows
        ]
        for key in varying
    }
    for title in titles:
        # Units may stand beside the table, as in {"hourly_units": {"wind": "km/h"}}.
        pattern = rf"(?i:units?)\.{re.escape(title)}$|(^|\.){re.escape(title)}[._](?i:units?)$"
        unit = next((value for key, value in facts.items() if re.search(pattern, key)), None)
        columns[f"{title} ({unit})" if unit else title] = [
            row.get(title) for _, rows in lists for row in rows
        ]
    kept = {key.rpartition(".")[2]: value[:200] for key, value in facts.items() if key not in varying}
    return structured(name, columns, kept, path)
