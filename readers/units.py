"""Units as headers and users write them."""

import re
import unicodedata
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Unit:
    """A unit of measure. `value * factor + offset` converts a value to its dimension's base unit."""

    dimension: str
    factor: float
    offset: float = 0
    currency: str | None = None
    text: str = ""

    @property
    def is_sum(self) -> bool:
        """Whether a value adds up over its interval, as energy does."""
        return self.dimension.endswith(("energy", "irradiation"))


def _prefixed(*symbols: str) -> dict[str, float]:
    prefixes = {"": 1e-6, "k": 1e-3, "千k": 1.0, "万k": 1e1, "m": 1.0, "g": 1e3, "t": 1e6}
    return {prefix + symbol: factor for symbol in symbols for prefix, factor in prefixes.items()}


def _spelled(factor: float, spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), factor)


_FACTORS: dict[str, dict[str, float]] = {
    "power": _prefixed("w")
    | _spelled(1, "mwh/h megawatt megawatts мвт")
    | _spelled(1e-3, "kwh/h kilowatt kilowatts")
    | _spelled(1e-6, "watt watts"),
    "energy": _prefixed("wh")
    | _spelled(1e-3, "kilowatthour kilowatthours kilowatt-hours")
    | _spelled(1, "megawatthour megawatthours megawatt-hours"),
    "reactive power": _prefixed("var"),
    "apparent power": _prefixed("va"),
    "reactive energy": _prefixed("varh"),
    "apparent energy": _prefixed("vah"),
    "speed": _spelled(1, "m/s ms ms-1 mps m/sec meters/second metres/second meterspersecond")
    | _spelled(1 / 3.6, "km/h kmh kph km/hr kmh-1")
    | _spelled(1852 / 3600, "kn kt kts knot knots")
    | _spelled(0.44704, "mph mp/h mi/h")
    | {"ft/s": 0.3048},
    "irradiance": _spelled(1, "w/m2 wm2 wm-2 w/sqm") | _spelled(1e3, "kw/m2 kwm2 kwm-2"),
    "irradiation": _spelled(1, "wh/m2 whm2 whm-2")
    | _spelled(1e3, "kwh/m2 kwhm2 kwhm-2")
    | _spelled(1 / 3600, "j/m2 jm2 jm-2")
    | _spelled(1 / 3.6, "kj/m2 kjm2 kjm-2")
    | _spelled(1e3 / 3.6, "mj/m2 mjm2 mjm-2")
    | _spelled(1e4 / 3600, "j/cm2 jcm2 jcm-2"),
    "impedance": _spelled(1, "ohm ohms ω") | _spelled(1e-3, "mohm mω"),
    "impedance per length": _spelled(1, "ohm/km ohmkm ohmperkm ω/km") | _spelled(1e3, "ohm/m ω/m"),
    "voltage": {"v": 1e-3, "kv": 1} | _spelled(1e-3, "volt volts"),
    "frequency": {"hz": 1},
    "current": {"a": 1, "ka": 1e3} | _spelled(1, "amp amps ampere amperes"),
    "length": {"m": 1, "km": 1e3, "ft": 0.3048, "cm": 0.01, "mm": 0.001},
    "duration": _spelled(1, "h hour hours") | _spelled(1 / 60, "min minutes") | _spelled(1 / 3600, "s sec"),
    "mass": {"t": 1, "kg": 1e-3},
    "ratio": _spelled(1, "pu p.u. share") | _spelled(0.01, "% percent pct"),
}
_UNITS = {
    name: Unit(dimension, factor) for dimension, each in _FACTORS.items() for name, factor in each.items()
}
_UNITS |= dict.fromkeys(("c", "degc", "celsius", "degcelsius"), Unit("temperature", 1))
_UNITS |= dict.fromkeys(("f", "degf", "fahrenheit", "degfahrenheit"), Unit("temperature", 5 / 9, -160 / 9))
_UNITS |= dict.fromkeys(("k", "degk", "kelvin"), Unit("temperature", 1, -273.15))

_CODES = (
    "aed ars aud bam bdt bgn brl cad chf clp cny cop czk dkk egp eur gbp gel hkd hrk huf idr ils inr isk jpy "
    "kes krw kzt mad mdl mkd mxn myr ngn nok nzd pen php pkr pln ron rsd rub sar sek sgd thb try twd uah usd "
    "vnd zar"
)
# `$` and `kr` are each several currencies: they are kept as they are, for `read_history` to settle.
_MONEY = {code: (code.upper(), 1.0) for code in _CODES.split()} | {
    sign: (code, factor)
    for code, factor, signs in [
        ("EUR", 1.0, "€ euro euros"),
        ("EUR", 0.01, "ct €ct €cent c€ eurct eurcent eurocent"),
        ("GBP", 1.0, "£"),
        ("GBP", 0.01, "p pence"),
        ("JPY", 1.0, "円 ¥ yen"),
        ("USD", 1.0, "us$"),
        ("AUD", 1.0, "a$ au$"),
        ("BRL", 1.0, "r$"),
        ("PLN", 1.0, "zł"),
        ("CZK", 1.0, "kč"),
        ("INR", 1.0, "₹ rs rs."),
        ("KRW", 1.0, "₩ 원"),
        ("CNY", 1.0, "元 rmb"),
        ("$", 1.0, "$"),
        ("$", 0.01, "¢"),
        ("kr", 1.0, "kr"),
        ("kr", 0.01, "øre öre ore"),
    ]
    for sign in signs.split()
}
SHARED_SIGNS = {"$": ("USD", "AUD", "CAD", "NZD", "SGD", "MXN"), "kr": ("SEK", "NOK", "DKK", "ISK")}
"""The currencies that a sign may stand for."""


_SCALED = re.compile(r"(?i)[x×*] ?10|10(\^|\*\*)|['(]000|\b(thousand|million|hundred|tenth|tsd|mio)|[万千百]")


def parse_unit(text: str) -> Unit | None:
    """A unit, perhaps after a factor, as in `0.1 m/s`."""
    key = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().strip().replace("−", "-")
    scale = 1.0
    if factor := re.match(r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*[*x×]?\s*(?=\D)", key):
        scale, key = float(factor[1].replace(",", ".")), key[factor.end() :]
        if not 0 < scale < 1e12 or (re.fullmatch(r"\d+,\d{3}", factor[1]) and factor[1][0] != "0"):
            return None
    key = re.sub(r"degrees?|°|grad\b", "deg", re.sub(r"\s(per|pro)\s", "/", key))
    key = re.sub(r"(?<=w)-?h(ou)?r", "h", re.sub(r"[\s^*·_]", "", key))
    unit = _UNITS.get(key) or _price(key, text)
    return unit and replace(unit, factor=unit.factor * scale, text=text.strip())


def _price(key: str, text: str) -> Unit | None:
    match = re.fullmatch(r"(.+?)(?:/|per)?([kmg]wh)", key)
    if not match:
        return None
    if match[1] in _MONEY:
        currency, factor = _MONEY[match[1]]
    elif re.fullmatch(r"[A-Z]{3}/[kMG]Wh", text.strip()):
        currency, factor = match[1].upper(), 1.0
    else:
        return None
    return Unit("price", factor / _FACTORS["energy"][match[2]], currency=currency)


def units_in(text: str) -> list[Unit]:
    """The units that a header or a legend's line mentions: in brackets, or else among its words."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    found = []
    for inside in re.findall(r"[(\[]([^()\[\]]*)[)\]]", text):
        parts = [inside, *re.split(r",\s|;", inside)]
        found += filter(None, (parse_unit(re.sub(r"^\s*(in|en)\s", "", part)) for part in parts))
    if _SCALED.search(text) and not found:
        return []
    words = [word.strip(".:") for word in re.split(r"[\s_;()\[\]]+|,(?!\d)", text) if word]
    start = 0
    while start < len(words):
        for length in (4, 3, 2, 1):
            phrase = words[start : start + length]
            unit = parse_unit(" ".join(phrase)) if len(phrase) == length else None
            # A number before a unit is a factor only if it looks like one: `Zone 2 MW` is in MW.
            numbered = phrase[0][:1].isdigit()
            if unit and (not numbered or re.match(r"0[.,]0*1(?!\d)|1000+(?!\d)", phrase[0])):
                # One letter is a unit only as the header's last word.
                if len(unit.text) > 1 or 0 < start == len(words) - 1:
                    found.append(unit)
                start += length - 1
                break
        start += 1
    first = {}
    for unit in found:
        first.setdefault(unit.dimension, unit)
    return list(first.values())
