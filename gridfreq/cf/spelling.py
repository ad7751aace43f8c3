"""Read units as people and programs spell them, and hand them to Pint.

Pint knows the units, but not CF's way of writing powers ("m3 s-1"), nor many of hydrology's
shorthands. It takes half a second to load, so the commonest names are listed here as well.
"""

import re
from functools import cache
from typing import Any, NamedTuple

from gridfreq.cf.calendars import DAY

#: Units of time, in seconds, and in calendar months where their length varies.
SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "seg", "sek"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days", "dy", "tag", "jour", "dia", "día"), DAY),
    **dict.fromkeys(("wk", "week", "weeks"), 7 * DAY),
}
MONTHS_IN = {
    **dict.fromkeys(("mo", "mon", "mth", "month", "months", "monat", "mois", "mes"), 1),
    **dict.fromkeys(("a", "y", "yr", "yrs", "year", "years", "annum", "jahr", "an", "año"), 12),
}
#: Names that are certainly no unit of time.
_PLAIN = ("mm", "cm", "m", "km", "ft", "in", "kg", "g", "l", "ha")
#: An amount "per" one of these is that of its own time step.
_STEPS = ("step", "timestep", "dekad", "decade", "pentad", "season")
#: Rates that are written as one word.
_SHORTHANDS = {
    **dict.fromkeys(("cms", "cumec", "cumecs"), "m3 s-1"),
    **dict.fromkeys(("cfs", "cusec", "cusecs"), "ft3 s-1"),
    **dict.fromkeys(("sv", "sverdrup"), "1e6 m3 s-1"),
    **{"kcfs": "1000 ft3 s-1", "lps": "L s-1", "mld": "ML day-1"},
    **{"gpm": "gallon min-1", "mgd": "1e6 gallon day-1"},
}
#: What hydrologists mean by names that Pint lacks, or reads otherwise.
_MEANT = {
    "mcm": "hm ** 3",
    **dict.fromkeys(("af", "acft"), "acre_foot"),
    **dict.fromkeys(("c", "degc"), "degC"),
    **dict.fromkeys(("f", "degf"), "degF"),
    "degk": "kelvin",
    **{"%": "percent", "taf": "kiloacre_foot", "maf": "megaacre_foot", "bcm": "km ** 3"},
}

_SIGNS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\u2212\u2013\u2010\u2011·⋅×\xa0", "0123456789-----    ")
#: Rewritten in this order, any spelling becomes names with powers, "/" and brackets.
_REWRITES = (
    (r"(?i)\bH2O\b|\b(of )?(liquid )?water( equivalent)?\b|\bw\.e\.", ""),
    (r"</?sup>|[${}\[\]]", ""),
    (r"(?i)[\s_]+per[\s_]+", "/"),
    (r"\s*(?:\*\*|\^)\s*(?:\(\s*([-+]?\d+)\s*\)|([-+]?\d+))(?:\.0\b)?", r"\1\2"),
    (r"(?<=[^\W\d]) (-\d)", r"\1"),
    (r"(?i)\b(?:cubic|cu\.?)[\s_]+([^\W\d]+)", r"\g<1>3"),
    (r"(?i)\b(?:square|sq\.?)[\s_]+([^\W\d]+)", r"\g<1>2"),
    (r"(?i)\bac(?:re)?[\s-]+f(?:ee|oo)?t\b", "acre_foot"),
    (r"(?i)(?:\bdeg(?:rees?)?|°)[\s_.]*([CFK])(?:elsius|entigrade|ahrenheit|elvin)?\b", r"deg\1"),
    (r"(?i)\btime step\b", "step"),
    (r"(?<![^\W\d])(mm|cm|kg)(m|s|h|hr|d|day|mon|month|yr|year|a)(?=-\d)", r"\1 \2"),
    (r"^ms-1$", "m s-1"),
)
#: A number before the units, as in "1000 m3/s", "1e6 m3/day" and "10^6 m3/day".
_MULTIPLE = re.compile(r"\d[\d.,]*(?:(?:[eE]|\^|\*\*)[-+]?\d+|[⁻⁰¹²³⁴-⁹]+)?[\s*]+(?=[^\W\d])")
_NAME = r"(?:[^\W\d]|[°%])+"
#: One factor: a name or a bracket, perhaps with a count before it ("24h") and a power after it.
_FACTOR = re.compile(
    rf"(?P<over>/?)\s*(?:\((?P<inner>[^()]*)\)|(?:(?P<count>\d+)[\s-]*)?(?P<name>{_NAME}))"
    r"(?P<power>[-+]?\d+)?(?P<after>[\s.*]*)"
)


class Factor(NamedTuple):
    """``(size * name) ** power``"""

    name: str
    power: int
    size: int = 1

    def __str__(self) -> str:
        base = self.name if self.size == 1 else f"({self.size} {self.name})"
        return base if self.power == 1 else f"{base}{self.power}"


class Product(NamedTuple):
    """Units as a `multiple`, which is as it was written, of a product of powers."""

    multiple: str
    factors: tuple[Factor, ...]

    def __str__(self) -> str:
        return self.multiple + (" ".join(map(str, self.factors)) or "1")


def parse(units: str) -> Product | None:
    """Split "kg/m2/s" into names and powers; None if it is no product of powers."""
    text = _SHORTHANDS.get(units.lower(), units)
    multiple = found[0] if (found := _MULTIPLE.match(text)) else ""
    text = text.removeprefix(multiple).translate(_SIGNS)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text).strip()
    factors = _factors(re.sub(r"^1\s*(?=/|$)", "", text))
    return None if factors is None else Product(multiple, tuple(factors))


def _factors(text: str) -> list[Factor] | None:
    factors: list[Factor] = []
    position, below = 0, False
    while position < len(text):
        found = _FACTOR.match(text, position)
        if found is None:
            return None
        power, position = int(found["power"] or 1), found.end()
        # Whoever writes "kg/m2s" or "l/s km2" divides by both.
        below = bool(found["over"]) or (below and power > 0)
        if found["name"]:
            inner: list[Factor] | None = [Factor(found["name"], 1, int(found["count"] or 1))]
        elif factors and not (found["over"] or found["power"] or found["inner"][:1].isdigit()):
            continue  # a remark, as in "m3/s (daily mean)"
        else:
            inner = _factors(found["inner"].strip())
        if inner is None:
            return None
        factors += [f._replace(power=f.power * (-power if below else power)) for f in inner]
    return factors


def seconds_in(name: str) -> float | None:
    """The seconds in a unit: 0 if it is no time, and None if it is unknown."""
    if name.lower() in SECONDS_IN:
        return SECONDS_IN[name.lower()]
    if name.lower() in (*_PLAIN, *_STEPS):
        return 0
    unit = _pint_unit(name)
    if unit is None:
        return None
    return float(unit.to("s").magnitude) if unit.check("[time]") else 0


def quantity(units: str) -> Any:
    """One of these units as a Pint quantity; None if Pint does not know them."""
    product = parse(units)
    if product is None:
        return None
    result = registry().Quantity(_number(product.multiple))
    for name, power, count in product.factors:
        if (name, power) == ("Mm", 3):  # a million cubic metres, and no cubic megametre
            name, power = "mcm", 1
        if (unit := _pint_unit(name)) is None:
            return None
        if product == Product("", (Factor(name, 1),)):
            return unit
        # In a product, a temperature is a difference of temperatures.
        size = unit - registry().Quantity(0.0, unit.units)
        result = result * (count * size) ** power
    return result


def _number(multiple: str) -> float:
    text = re.sub(r"(?<=\d)(?=[⁻⁰¹²³⁴-⁹])", "^", multiple.strip(" *"), count=1).translate(_SIGNS)
    text = re.sub(r",(?=\d{3}\b)", "", text).replace(",", ".")
    base, _, power = text.replace("**", "^").partition("^")
    return float(base or 1) ** int(power or 1)


@cache
def _pint_unit(name: str) -> Any:
    import pint

    lower = name.lower()
    if lower in SECONDS_IN:
        return registry().Quantity(SECONDS_IN[lower], "s")
    if lower in MONTHS_IN:
        return registry().Quantity(MONTHS_IN[lower] / 12, "year")
    if lower in (*_STEPS, "deg", "degree", "degrees", "°"):  # Pint would take a degree for an angle
        return None
    # "MM" and "M" are lengths in capitals, but "ML" is a megalitre.
    for spelling in (_MEANT.get(lower, lower if lower in _PLAIN else name), lower):
        try:
            return registry().Quantity(1.0, spelling)
        except (pint.PintError, ValueError):
            continue
    return None


@cache
def registry() -> Any:
    """Pint's units. The registry is gridfreq's own, so that no other library's is changed."""
    import pint

    return pint.UnitRegistry()
