"""The unit that a table gives to a column: of a power, an energy, a volume of gas or a price.

Headers spell units in many ways and languages. This module finds them, and pint sizes them.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

_PREFIXES = {
    "k": "k|kilo|chilo|quilo|к|кило|кіло|千|キロ|킬로",
    "M": "m|mega|méga|м|мега|兆|メガ|메가",
    "G": "g|giga|г|吉",
}
_WATT = "watts?|wat|vatios?|ватт|瓦特?|ワット|와트|w|вт"
_HOUR = (
    "hours?|hr?s|hr|stunden?|heures?|horas?|ora|ore|uur|t?imm?(?:e|ar|er)|tunti|godzin[ay]?"
    "|час(?:ов|ы)?|год|小?[时時]間?|시|h|ч"
)
_WATTS = re.compile(
    rf"""
    (?P<myriad>[万萬])?
    (?: (?P<prefix>{"|".join(_PREFIXES.values())}) | (?<![a-zа-я]) )
    (?:{_WATT})
    (?P<hour>[-·⋅∙•.*×_ ]?(?:{_HOUR}))?
    (?(prefix)(?:th|el|[etr])?)     # thermal, electric or refrigerating, as in MWth
    (?-i:(?![a-zа-я]))
    """,
    re.I | re.VERBOSE,
)
#: Every other unit: its name here, its name in pint, and its spellings.
_OTHERS = {
    "kJ": ("kJ", "kj|kilojoules?"),
    "MJ": ("MJ", "mj|megajoules?|兆焦|мдж"),
    "GJ": ("GJ", "gj|gigajoules?|吉焦|гдж"),
    "TJ": ("TJ", "tj|terajoules?"),
    "kcal": ("kcal_it", "kcal|千卡|大卡|ккал"),
    "Mcal": ("Mcal_it", "mcal|мкал"),
    "Gcal": ("Gcal_it", "gcal|гкал"),
    "Btu": ("Btu", "btus?"),
    "Btu/h": ("Btu/h", "btuh"),
    "kBtu": ("kBtu", "kbtus?"),
    "kBtu/h": ("kBtu/h", "kbtuh|mbh"),
    "MMBtu": ("MBtu", "mm?btus?|dth|de[ck]atherms?"),
    "therm": ("therm", "therms?"),
    "ton-hours": ("refrigeration_ton*h", "tons?[-·_ ]?h(?:ou)?rs?|tons?[-·_ ]h|(?:rt|tr)[-·]?h"),
    "tons": ("refrigeration_ton", "tons?|rt|tr|冷吨"),
    "m3": ("m**3", r"[ns]?m\^?3|smc|cubic[_ ]met(?:re|er)s?|立方米|м3"),
    "ft3": ("ft**3", r"ft\^?3|scf|cubic[_ ]feet"),
    "ccf": ("100*ft**3", "ccf|hcf"),
    "Mcf": ("1000*ft**3", "mcf"),
}
_POWERS = ("Btu/h", "kBtu/h", "tons")
_VOLUMES = ("m3", "ft3", "ccf", "Mcf")
_OTHER = re.compile(
    rf"(?<![a-z])(?:{'|'.join(spellings for _, spellings in _OTHERS.values())})(?![a-z])", re.I
)
#: Symbols that are names as often as units: a wing, a warehouse, initials, the third meter.
_ALSO_NAMES = re.compile(r"(?i:w|rt|tr|tons?|therm|m3|smc|dth)|wh|WH|[kmgt]j|trh|rth")
_QUANTITY = re.compile(r"power|energ|leistung|puissance|potencia|heat|cooling|gas|volume", re.I)
#: What comes before the unit of a price, a rate or a rating.
_PER = re.compile(
    r"(?:/|每|[€$£¥元]|(?<![a-z])(?:per|pro|je|par|por|eur|usd|gbp|cny|rmb|ct)"
    r"|(?<![\w:.])\d[,.]?000)[ _]?$",
    re.I,
)
#: What follows an energy that is not that of one row's interval.
_RATE = re.compile(r"[ _]?(?:/|per)[ _]?(?:a|d|y|yr|day|year|m2|m\^2|m3)(?![a-z])", re.I)
_HOURLY = re.compile(r"[ _]?(?:/|per)[ _]?(?:h|hr|hour|t|u|ч)(?![a-z])", re.I)
_BEFORE_PER = r"(?=[ _]?(?:/|per\b|per_|pro\b|je\b))"
_CO2 = r"(?:[ _]?co2[-_ ]?(?:eq?)?)?"
#: What a price or an emission may be counted in, with its size in the currency or in kg.
_NUMERATORS = {
    "ct": (
        0.01,
        r"¢|(?:euro?)?cents?|c[ée]ntim[eo]s|pence|[öø]re|rappen|paise|c€|[(\[](?:ct|p)[)\]]"
        rf"|in ct|cts?(?=_kwh)|(?:cts?|c|usc|rp\.|p|ore|gr|snt|分){_BEFORE_PER}",
    ),
    "g": (1e-3, rf"g{_CO2}{_BEFORE_PER}|g{_CO2}(?=_kwh)"),
    "t": (1e3, rf"t(?:onnes?)?{_CO2}{_BEFORE_PER}"),
    "lb": (0.45359237, rf"lbs?{_CO2}{_BEFORE_PER}"),
}


@dataclass(frozen=True)
class Unit:
    #: A spelling that the ``unit`` setting takes.
    name: str
    in_pint: str
    #: Whether it is an amount for each row, and not a rate such as kW or m3/h.
    amount: bool
    volume: bool = False
    #: For a price or an emission, how much of the currency or how many kg one of it counts.
    numerator: float = 1.0
    #: Why the table may not mean it for this column. Such a unit is only asked about.
    doubt: str = ""

    def size(self, gas_kwh_per_m3: float) -> float:
        """The kWh in one of it or, if it is a rate, the kW."""
        if self.volume:
            return gas_kwh_per_m3 * _converted(self.in_pint, "m**3" if self.amount else "m**3/h")
        return _converted(self.in_pint, "kWh" if self.amount else "kW")


@cache
def _registry() -> Any:
    import pint  # takes half a second, and most cases convert nothing

    return pint.UnitRegistry()


@cache
def _converted(quantity: str, unit: str) -> float:
    if quantity == unit:
        return 1.0
    size = _registry().Quantity(quantity).m_as(unit)
    return float(f"{size:.14g}")  # so that a MWh is exactly 1000 kWh


@dataclass(frozen=True)
class _Mention:
    """A unit in a text, as it is spelt there, and the text on either side."""

    unit: Unit
    spelt: str
    before: str
    after: str


def _mentions(text: str) -> Iterator[_Mention]:
    for match in (*_WATTS.finditer(text), *_OTHER.finditer(text)):
        before = text[: match.start()][-20:]
        after = text[match.end() :]
        if re.search("[a-zA-Z]$", before) and after[:1].isalpha():
            continue  # inside a word
        unit = _watts(match) if match.re is _WATTS else _other(match[0])
        if unit.amount and _HOURLY.match(after):
            unit = replace(unit, name=f"{unit.name}/h", in_pint=f"{unit.in_pint}/h", amount=False)
        yield _Mention(unit, match[0], before, after)


def _watts(match: re.Match[str]) -> Unit:
    spelt = (match["prefix"] or "").lower()
    prefix = next((p for p, spellings in _PREFIXES.items() if spelt in spellings.split("|")), "")
    name = f"{prefix}Wh" if match["hour"] else f"{prefix}W"
    if match["myriad"]:
        return Unit(f"万{name}", f"10000*{name}", bool(match["hour"]))
    return Unit(name, name, bool(match["hour"]))


def _other(spelt: str) -> Unit:
    for name, (in_pint, spellings) in _OTHERS.items():
        if re.fullmatch(spellings, spelt, re.I):
            doubt = ""
            if spelt.lower().startswith("mbtu"):
                doubt = "MBtu is a million Btu to some, and a thousand, or kBtu, to others"
            return Unit(name, in_pint, name not in _POWERS, name in _VOLUMES, doubt=doubt)
    raise AssertionError(spelt)


def _evened(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:2000].replace("m³", "m^3"))
    text = re.sub(r"(?<![a-z])(k|kilo|mega)[ _-](?=w)", r"\1", text, flags=re.I)  # "k Wh"
    # In Chinese, a "degree" of electricity is a kWh.
    text = re.sub(r"([电電][^(\[]{0,20}[(\[])度(?=[)\]])", r"\1kWh", text)
    return re.sub(r"(^|^\(|/)度", r"\1kWh", text)


def unit_in(text: str) -> Unit | None:
    """The unit of power, energy or volume that a header names. A price per kWh names none."""
    text = _evened(text)
    found = []
    for mention in _mentions(text):
        if _PER.search(mention.before) or _RATE.match(mention.after):
            continue
        unit = mention.unit
        closed = re.match(r"[)\]]", mention.after) or _HOURLY.match(mention.after)
        if _ALSO_NAMES.fullmatch(mention.spelt) and not closed:
            if mention.after:
                continue
            suffix = mention.spelt == "wh" and mention.before  # as in pv_wh
            if not suffix and not _QUANTITY.search(text):
                unit = replace(unit, doubt=f"its name suggests {unit.name}")
        found.append(unit)
    if len({unit.name for unit in found}) > 1:
        names = " and ".join(dict.fromkeys(unit.name for unit in found))
        return replace(found[-1], doubt=f"its header names {names}")
    return found[0] if found else None


def price_unit_in(text: str) -> Unit | None:
    """The unit of a price or an emission that a header names, such as EUR/MWh or ct/kWh."""
    text = _evened(text)
    mentions = list(_mentions(text))
    after_per = [m.unit for m in mentions if _PER.search(m.before)]
    amounts = [m.unit for m in mentions if m.unit.amount and not _ALSO_NAMES.fullmatch(m.spelt)]
    per = next(iter(after_per + amounts), None)
    for name, (size, spellings) in _NUMERATORS.items():
        if re.search(rf"(?<![a-z])(?:{spellings})(?![a-z])", text, re.I):
            per = per or Unit("kWh", "kWh", amount=True)
            return replace(per, name=f"{name}/{per.name}", numerator=size)
    return replace(per, name=f"per {per.name}") if per else None
