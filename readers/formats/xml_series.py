"""XML: ENTSO-E's market documents, Green Button's feeds, and any other that holds a list of records."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import polars as pl
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ...schemas.errors import Fault, InputError
from ..messages import quoted
from .grid import Sheet, check_cells, structured, utc_text
from .trees import duration_s, too_deep, tree_sheets

_ENTSOE_UNITS = {"MAW": "MW", "MWH": "MWh", "KWT": "kW", "KWH": "kWh", "GWH": "GWh", "MAR": "Mvar"}
_POINTS_IN_A_PERIOD = 600_000  # more than a year by the minute
# The codes of NAESB's ESPI, which Green Button uses.
_ESPI_UNITS = {"72": "Wh", "38": "W", "61": "VA", "71": "VAh", "63": "var", "73": "varh", "29": "V", "5": "A"}
_ESPI_FLOWS = {"1": "import", "4": "net", "19": "export", "20": "total"}
_ESPI_QUALITIES = {"8": "estimated", "9": "estimated", "10": "questionable", "12": "estimated"}


def xml_sheets(name: str, text: str) -> list[Sheet]:
    try:
        # The text is decoded already, so the declaration's encoding no longer applies.
        root = fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text, count=1))
    except DefusedXmlException:
        problem = "the XML defines entities, which can expand without limit or read other files"
        raise InputError(Fault(name, problem, "Remove its DOCTYPE")) from None
    except (ParseError, ValueError) as error:
        raise InputError(
            Fault(name, f"the XML is faulty or cut off ({error})", "Download it again")
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "Acknowledgement_MarketDocument":
        problem = f"this is a refusal, not data: {quoted(_value(root, 'Reason/text'))}"
        raise InputError(Fault(name, problem, "Correct the request, and download it again"))
    try:
        if root.find("TimeSeries/Period/Point") is not None:
            return [_market_document(name, root)]
        if root.find(".//IntervalReading") is not None:
            return [_green_button(name, root)]
        return tree_sheets(name, _tree(root), "XML")
    except RecursionError:
        raise too_deep(name) from None
    except (ValueError, OverflowError) as error:
        problem = f"a time, a position or a number in the XML cannot be read ({error})"
        raise InputError(Fault(name, problem, "Download it again")) from None


def _value(element: Element | None, path: str) -> str:
    return "" if element is None else (element.findtext(path) or "").strip()


def _tree(element: Element) -> Any:
    text = (element.text or "").strip()
    if not len(element) and not element.attrib:
        return text
    node: dict[str, Any] = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    counts = Counter(child.tag for child in element)
    for child in element:
        if counts[child.tag] == 1:
            node[child.tag] = _tree(child)
        elif isinstance(node.get(child.tag), list):
            node[child.tag].append(_tree(child))
        else:
            node[child.tag] = [_tree(child)]
    return node | ({"value": text} if text else {})


def _table(name: str, rows: list[dict[str, Any]], always: tuple[str, ...]) -> Sheet:
    """Rows with `start` and `end` in Unix time. A column that says the same in all rows is left out."""
    if not rows or not all(0 <= row["start"] < row["end"] < 7e9 for row in rows):
        raise ValueError("an interval is empty, or lies outside the years 1970 to 2190")
    columns: dict[str, Any] = {}
    for title in dict.fromkeys(title for row in rows for title in row):
        cells = [row.get(title) for row in rows]
        if title in ("start", "end"):
            columns[title] = utc_text(pl.Series(cells))
        elif title in always or len(set(cells)) > 1:
            columns[title] = cells
    return structured(name, columns)


def _market_document(name: str, root: Element) -> Sheet:
    rows, titles = [], {"unit"}
    for series in root.iterfind("TimeSeries"):
        labels = _series_labels(series)
        holds = _value(series, "curveType") == "A03"
        for period in series.iterfind("Period"):
            resolution = _value(period, "resolution")
            for start, end, values in _points(period, resolution, holds):
                rows.append({"start": start, "end": end} | labels | {"resolution": resolution} | values)
                titles.update(values)
            check_cells(name, 10 * len(rows))
    return _table(name, rows, tuple(titles))


def _series_labels(series: Element) -> dict[str, str]:
    """The unit, and what may tell a series from the document's others, such as its zone or plant type."""
    fields = {child.tag: (child.text or "").strip() for child in series if not len(child)}
    fields |= {"psrType": _value(series, "MktPSRType/psrType")}
    fields |= {"resource": _value(series, "MktPSRType/PowerSystemResources/name")}
    measure = next((value for key, value in fields.items() if key.endswith("Measure_Unit.name")), "")
    unit, currency = _ENTSOE_UNITS.get(measure, measure), fields.get("currency_Unit.name")
    labels = {key: value for key, value in fields.items() if not re.search("^mRID|Unit.name|curveType", key)}
    return labels | {"unit": f"{currency}/{unit or 'MWh'}" if currency else unit}


def _points(period: Element, resolution: str, holds: bool) -> Iterator[tuple[int, int, dict[str, str]]]:
    """Each interval's start, end and values. If the curve `holds`, a point lasts until the next one."""
    edges = [datetime.fromisoformat(_value(period, f"timeInterval/{edge}")) for edge in ("start", "end")]
    if not (step := duration_s(resolution)) or not all(edge.tzinfo for edge in edges):
        raise ValueError(f"the resolution {quoted(resolution)} is unknown, or a time has no zone")
    first, last = (int(edge.timestamp()) for edge in edges)
    points = {
        int(_value(point, "position")): {
            child.tag: (child.text or "").strip() for child in point if child.tag != "position"
        }
        for point in period.iterfind("Point")
    }
    count = -((first - last) // step)
    if count > _POINTS_IN_A_PERIOD or not all(1 <= position <= count for position in points):
        raise ValueError("a position lies outside its period, or the period is too long")
    values = None
    for position in range(1, count + 1) if holds else sorted(points):
        if values := points.get(position, values):
            yield first + (position - 1) * step, first + position * step, values


def _green_button(name: str, root: Element) -> Sheet:
    entries = root.findall("entry") or [root]
    links = [
        {
            rel: [each.get("href", "") for each in entry.iterfind("link") if each.get("rel") == rel]
            for rel in ("self", "up", "related")
        }
        for entry in entries
    ]
    types = {
        href: found
        for entry, link in zip(entries, links, strict=True)
        if (found := entry.find(".//ReadingType")) is not None
        for href in link["self"]
    }
    # A MeterReading links to its type and to the collection of its blocks.
    type_of = {
        href.rstrip("/"): types[target]
        for link in links
        for target in link["related"]
        if target in types
        for href in link["related"] + [f"{own}/IntervalBlock" for own in link["self"]]
    }
    rows, latest = [], root.find(".//ReadingType")
    for entry, link in zip(entries, links, strict=True):
        owners = [href.rstrip("/") for href in link["up"]] + [
            href.rpartition("/")[0] for href in link["self"]
        ]
        linked = next((type_of[href] for href in owners if href in type_of), None)
        point = re.search(r"UsagePoint/([^/]+)", " ".join(owners))
        for element in entry.iter():
            if element.tag == "ReadingType":
                latest = element
            elif element.tag == "IntervalBlock":
                labels = {"meter": point[1] if point else ""}
                rows += [labels | row for row in _readings(element, latest if linked is None else linked)]
    return _table(name, rows, ("value", "unit", "direction"))


def _readings(block: Element, kind: Element | None) -> Iterator[dict[str, Any]]:
    power = int(_value(kind, "powerOfTenMultiplier") or 0)
    code, flow = _value(kind, "uom"), _value(kind, "flowDirection")
    labels = {
        "unit": _ESPI_UNITS.get(code, code and f"unit code {code}"),
        "direction": _ESPI_FLOWS.get(flow, flow),
    }
    for reading in block.iterfind("IntervalReading"):
        start = int(_value(reading, "timePeriod/start"))
        length = int(_value(reading, "timePeriod/duration") or _value(kind, "intervalLength"))
        value = _value(reading, "value")
        yield labels | {
            "start": start,
            "end": start + length,
            "value": f"{value}e{power}" if value else None,
            "quality": _ESPI_QUALITIES.get(_value(reading, "ReadingQuality/quality"), "good"),
        }
