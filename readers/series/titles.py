"""What the title of a column, or the name of a tag, says about its values."""

import re

from ..units import Unit, parse_unit, units_in

_LOAD = re.compile(r"\b(load|demand|last|energy|usage|consumption|power(?! factor)|[kmg]?wh?)\b")
_ALWAYS_OTHER = {
    "a power factor": r"power ?factor|\bpf\b|cos ?(phi|φ)|leistungsfaktor",
    "reactive power": r"\b[km]?v ?ar ?h?\b|reactive|blind(leistung|arbeit)",
}
_OTHER_UNLESS_LOAD = {
    "a voltage": r"\b(volts?|voltage|spannung|spanning|tensi[oó]n)\b|(?<!\d )\bk ?v( avg| inst)?$",
    "a frequency": r"\b(hz|freq|frequency|frequenz)\b",
    "a temperature": r"\btemp(eratur|erature)?\b",
    "a current": r"\b(amps?|amperes?|current|stromstärke)\b",
}
_IDENTITY = (
    r"meters?|mpan|mprn|nmi|ean|pod|cups|esiid|lclid|serial|customer|account|household|device|asset|site"
    r"|station|substation|feeder|circuit|transformer|name|id|zähler|zählpunkt|register|tariff|phase|direction"
)
_TAG = (
    r"tag|tagname|point|signal|measurement|measurand|variable|parameter|channel|entity|sensor|metric|field"
    r"|obis"
)
_EXPORT = re.compile(
    r"\b(export\w*|injecti\w+|returned|received|feed ?in|einspeisung|teruglevering|2 8 \d)\b"
)


def words(title: str) -> str:
    """A title as lower-case words, which were apart or in camel case."""
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", title
    )
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()


def other_quantity(title: str) -> str | None:
    """What a title names if that is not real power or energy, such as `a voltage`."""
    text = words(title)
    if any(unit.dimension in ("power", "energy") and len(unit.text) > 1 for unit in units_in(title)):
        return None
    if symbol := re.fullmatch(r"([VUIQ])(?:[ _]?(?:[abcnABCN]{1,2}|L[123][-L123N]*|avg|rms))?", title):
        return {"I": "a current", "Q": "reactive power"}.get(symbol[1], "a voltage")
    if re.search(r"\bload (current|amps)\b", text):
        return "a current"
    patterns = _ALWAYS_OTHER if _LOAD.search(text) else _ALWAYS_OTHER | _OTHER_UNLESS_LOAD
    return next((name for name, pattern in patterns.items() if re.search(pattern, text)), None)


def names_identity(title: str) -> bool:
    """Whether the column seems to say which meter, tag or register a row belongs to."""
    text = words(title)
    measured = re.search(
        r"\b(read|reading|value|load|demand|usage|energy|power|total|type|model|wind)\b", text
    )
    if measured or any(len(unit.text) > 1 for unit in units_in(title)):
        return False
    return bool(re.search(rf"\b({_IDENTITY}|{_TAG})( ?(id|no|nr|number|code|key))?$", text))


def names_tag(title: str) -> bool:
    """Whether the column seems to say what a row measures."""
    return bool(re.search(rf"\b({_TAG})( ?(id|name))?$", words(title)))


def names_quality(title: str) -> bool:
    pattern = r"\b(quality|qual|qualität|qc|status|flags?|validity|valid|good|questionable|statuscode)\b"
    return bool(re.search(pattern, words(title)))


def names_report(title: str) -> bool:
    """Whether the column says by which kind of report a weather station sent the row."""
    return words(title) in ("report type", "source")


def names_export(title: str) -> bool:
    return bool(_EXPORT.search(words(title)))


def names_total(title: str) -> bool:
    return bool(re.search(r"\b(total|sum|summe|gesamt|totaal)\b", words(title)))


def names_phases(titles: list[str]) -> bool:
    """Whether these are the three phases of one circuit, such as `I L1`, `I L2` and `I L3`."""
    if len(titles) != 3:
        return False
    differing = [
        (n, "".join(each).lower()) for n, each in enumerate(zip(*titles, strict=False)) if len(set(each)) > 1
    ]
    if len(differing) != 1:
        return False
    place, marks = differing[0]
    before = titles[0][:place].lower()
    if set(marks) == set("123"):
        return bool(re.search(r"(\bi|\bi?l|_l|\bph|phase)[ _]?$", before))
    return set(marks) in map(set, ("abc", "rst", "ryb", "uvw")) and not re.search(
        r"(feeder|circuit)\W?$", before
    )


def tag_unit(tag: str) -> Unit | None:
    """The unit with which a tag's name ends, as in `SUB7.F12.MW`. In `Wind farm 5 MW` it is a size."""
    match = re.search(r"(?<!\d )(?<![^\W_])([^\W\d_]{2,})[)\]]?$", tag)
    unit = parse_unit(match[1]) if match else None
    electrical = unit and re.search("power|energy|voltage|current", unit.dimension)
    return unit if electrical else None
