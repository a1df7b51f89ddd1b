"""Where a sheet's header and data are, and what the text around them says."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile

from ..headers import slug
from ..sheets import Sheet
from ..units import parse_unit
from .dates import is_stamp

_NUMBER = re.compile(r"[+−-]?[\d.,][\d.,' ]*(?:[eE][+-]?\d+)?")
_TIME_WORD = re.compile(
    r"(?i)date|time|datum|zeit|fecha|hora|heure|\bdata\b|\bdato\b|\btid|mtu|period|interval|stamp|yyyy|hour"
    r"|^(?:year|day|jahr|tag|utc|gmt)\b|日|時"
)
_HOUR_TITLE = re.compile(
    r"(?i)(?:he|h|hr|hour|hour ending|hora|stunde|period|p|sp|q)?[ _]?(\d{1,3})(?:\.0)?[ab*]?"
    r"|(\d{1,2}[:-]\d\d.*)"
)
# EPW files have no header. These are their first 22 fields, and the marks of a missing value.
_EPW_TITLES = (
    "year,month,day,hour,,,temp_air (degC),temp_dew (degC),,,etr (Wh/m2),,,"
    "ghi (Wh/m2),dni (Wh/m2),dhi (Wh/m2),,,,,,wind_speed (m/s)"
)


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    start: int
    """The index of the first row of data."""
    titles: list[str]
    subtitles: list[str]
    """For each column, the text of the header's other rows: often the unit."""
    preamble: list[list[str]]
    is_epw: bool = False

    @cached_property
    def samples(self) -> list[list[str]]:
        """For each column, its first cells that are not empty."""
        rows = [row for row in self.sheet.head[self.start :] if self.sheet.facts is not None or _is_data(row)]
        return [[row[i] for row in rows if i < len(row) and row[i]] for i in range(len(self.titles))]

    @cached_property
    def notes(self) -> list[str]:
        """The lines above the header and below the data."""
        separator = self.sheet.separator or " "

        def is_data(line: str) -> bool:
            return _is_data(line.replace('"', "").split(separator))

        # The last lines of a short file include its header, which is no note.
        tail = dropwhile(lambda line: not is_data(line), self.sheet.tail)
        footer = [
            line
            for line in (tail if any(map(is_data, self.sheet.tail)) else self.sheet.tail)
            if not is_data(line)
        ]
        lines = [", ".join(filter(None, row)) for row in self.preamble] + footer
        return [line.strip(f'#" {separator}') for line in lines if line.strip()]

    @cached_property
    def facts(self) -> dict[str, str]:
        """Metadata from above the header, with keys as slugs.

        It is read from `key: value` lines, or from a row of keys above a row of values.
        """
        facts = {}
        for row, below in zip(self.preamble, self.preamble[1:], strict=False):
            if min(sum(map(bool, row)), sum(map(bool, below))) > 3:
                facts |= {slug(key): value for key, value in zip(row, below, strict=False)}
        for row in self.preamble:
            if pair := re.fullmatch(r"#? *([^:=\t]+)[:=\t]\s*([^\t]+)", "\t".join(filter(None, row))):
                facts.setdefault(slug(re.sub(r"\(.*\)", "", pair[1])), pair[2])
        first = self.preamble[0] if self.preamble else []
        if self.is_epw:
            facts |= dict(zip(("latitude", "longitude", "timezone"), first[6:9], strict=False))
        elif len(first) >= 7 and self.titles[0] == "Date (MM/DD/YYYY)":  # TMY3
            facts |= dict(zip(("timezone", "latitude", "longitude"), first[3:6], strict=True))
        return facts

    @cached_property
    def hour_columns(self) -> dict[int, str]:
        """In a sheet with one row a day, the time of day that each column stands for."""
        return _hour_columns(self.titles)

    def label(self, index: int) -> str:
        return f"{self.titles[index]} {self.subtitles[index]}".strip()

    def unique_title(self, index: int) -> str:
        """A name by which `find` gives this column alone, such as `Usage #2` among equal titles."""
        same = [i for i, title in enumerate(self.titles) if title == self.titles[index]]
        if len(same) == 1 or [self.label(i) for i in same].count(self.label(index)) == 1:
            return self.label(index)
        return f"{self.titles[index]} #{same.index(index) + 1}"

    def legend(self, index: int) -> list[str]:
        """What the notes say of a column, as in `WS10m: wind speed (m/s)` or `time in UTC`."""
        title = re.escape(self.titles[index])
        pattern = rf"^{title}(?:\s*[:=,]|\s)\s*(.+)|(?<![\w-]){title} in ([^,;]+)"
        matches = [re.search(pattern, line) for line in self.notes if title]
        return [match[1] or match[2] for match in matches if match]

    def find(self, name: str) -> list[int]:
        """The columns that best match a name that the user gave."""
        indices = range(len(self.titles))
        numbered = re.fullmatch(r"(.*\S) *#([1-9]\d{0,3})", name.strip())
        if numbered and name.strip() not in self.titles and len(same := self.find(numbered[1])) > 1:
            return same[int(numbered[2]) - 1 : int(numbered[2])]
        # A name with one unit must not pick a column with another.
        for form in (str, str.casefold, slug, *([_bare] if _bare(name) == slug(name) else [])):
            for text in (self.titles.__getitem__, self.label):
                if form(name) and (found := [i for i in indices if form(text(i)) == form(name.strip())]):
                    return found
        return [i for i in indices if slug(name) and slug(self.subtitles[i]) == slug(name)]


def is_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def names_time(title: str) -> bool:
    return bool(_TIME_WORD.search(title))


def _bare(title: str) -> str:
    return slug(re.sub(r"\s*[(\[].*", "", title))


def _hour_columns(titles: list[str]) -> dict[int, str]:
    matches = {
        i: _HOUR_TITLE.fullmatch(re.sub(r"^1899-12-3\d ", "", title)) for i, title in enumerate(titles)
    }
    hours = {index: match[1] or match[2] for index, match in matches.items() if match}
    numbers = sorted({int(hour) for hour in hours.values() if hour.isdigit()})
    if len(hours) < 23 or (numbers and (numbers[0] > 1 or numbers[-1] - numbers[0] >= len(numbers))):
        return {}
    if len(numbers) < 23 and len(set(hours.values())) - len(numbers) < 23:
        return {}
    last = max(hours)
    return hours | {last: "24:00"} if re.fullmatch(r"0?0:00(:00)?", hours[last]) else hours


def _is_data(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    if not cells or cells[0].startswith("#"):
        return False
    if any(is_stamp(cell) and not cell.startswith("1899") for cell in cells[:12]):
        return len(row) > 1 and not cells[0].endswith(":")
    numeric = 0 if names_time(cells[0]) else sum(map(is_numeric, cells))
    return (
        numeric >= 2 and numeric >= len(cells) / 2 and not (_hour_columns(row) and not is_numeric(cells[0]))
    )


def _shape(row: list[str]) -> tuple[int, list[int], bool]:
    return len(row), [index for index, cell in enumerate(row[:12]) if is_stamp(cell)], is_numeric(row[0])


def _blocks(head: list[list[str]]) -> list[tuple[list[int], list[int]]]:
    """Split a sheet into tables, each with its rows of data and the rows of text above them.

    A remark or a bad row among the data does not end a table.
    """
    blocks: list[tuple[list[int], list[int]]] = []
    text: list[int] = []
    for index, row in enumerate(head):
        if not _is_data(row):
            text += [index] if any(row) else []
            continue
        titled = [head[each] for each in text if sum(map(bool, head[each])) > 1]
        if not blocks or any(names_time(cell) for each in titled for cell in each):
            blocks.append((text, []))
        elif titled and _shape(row) != _shape(head[blocks[-1][1][-1]]):
            # What looked like data was a title with a date or numbers in it.
            blocks.append((text, []))
        blocks[-1][1].append(index)
        text = []
    return blocks


def _layout(sheet: Sheet, above: list[int], data: list[int], wanted: str | None) -> Layout:
    head = sheet.head
    width = max(max(i for i, cell in enumerate(head[row]) if cell) + 1 for row in data[:5])

    def merit(index: int) -> tuple[bool, ...]:
        cells = [cell for cell in head[index] if cell]
        is_units = all(parse_unit(cell.strip("[]()")) for cell in cells[1:] or cells)
        has_wanted = bool(wanted) and slug(wanted or "") in map(slug, cells)
        timely = any(map(names_time, cells))
        wordy = timely or not any(map(is_numeric, cells))
        return len(cells) > width / 2, has_wanted, wordy, not is_units, timely

    candidates = [
        index for index in above[-6:] if len(head[index]) >= max(2, width - 1) and any(head[index][1:])
    ]
    if not candidates:
        short = [index for index in above[-1:] if sum(map(bool, head[index])) > 1]
        if not short:
            titles = [f"column {number}" for number in range(1, width + 1)]
            return Layout(sheet, data[0], titles, [""] * width, head[: data[0]])
        candidates = short
    header = max(reversed(candidates), key=merit)
    titles = [" ".join(cell.split()) for cell in head[header]]
    titles[0] = titles[0].lstrip("# ")
    under = [index for index in above if index > header and not head[index][0].startswith("#")]
    # A row with numbers is data whose time is faulty, and must be reported as such.
    start = next((index for index in under if any(map(is_numeric, head[index]))), data[0])
    below = [head[index] for index in under if index < start]
    subtitles = [" ".join(row[i] for row in below if i < len(row) and row[i]) for i in range(len(titles))]
    for index, cell in enumerate(head[header - 1][: len(titles)] if header else []):
        if (
            not subtitles[index]
            and len(cell) > 1
            and parse_unit(cell.strip("[]()"))
            and header - 1 in candidates
        ):
            subtitles[index] = cell if len(head[header - 1]) == len(titles) else ""
    return Layout(sheet, start, titles, subtitles, head[:header])


def find_layout(sheet: Sheet, wanted: str | None) -> Layout | None:
    """The table that has the `wanted` column, or else the longest. None if nothing looks like data."""
    head = sheet.head
    if sheet.facts is not None:
        facts = [[f"{key}: {value}"] for key, value in sheet.facts.items()]
        layout = Layout(sheet, 1, head[0], [""] * len(head[0]), facts)
        dated = [
            cell
            for cells in layout.samples
            for cell in cells[:3]
            if re.match(r"\d{9}|\d{4}$", cell) or is_stamp(cell)
        ]
        return layout if dated else None
    if head[0][:1] == ["LOCATION"] and len(head) > 8 and head[7][:1] == ["DATA PERIODS"]:
        titles = _EPW_TITLES.split(",")
        titles += [""] * (len(head[8]) - len(titles))
        return Layout(sheet, 8, titles, [""] * len(titles), head[:1], is_epw=True)
    blocks = _blocks(head)
    layouts = [_layout(sheet, above, data, wanted) for above, data in blocks]
    if not layouts:
        return None
    longest = max(zip(layouts, blocks, strict=True), key=lambda pair: len(pair[1][1]))[0]
    if wanted and not longest.find(wanted):
        longest = next((layout for layout in layouts if layout.find(wanted)), longest)
    return next(layout for layout in layouts if layout.titles == longest.titles)
