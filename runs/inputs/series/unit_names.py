"""Finding a unit in a header or a legend, in the many ways that people spell it."""

import re
import unicodedata
from collections.abc import Callable

from mgcc.runs.inputs.series.words import split_at_capitals

CENTS = {"ct", "cts", "c", "cent", "cents", "ect", "€ct", "c€", "¢", "p", "øre", "öre", "rp", "rp."}
CENTS |= {"pence", "eurocent", "eurocents", "rappen"}
CURRENCY_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "円": "JPY", "zł": "PLN", "kč": "CZK"}
CURRENCY_SIGNS |= {"₹": "INR", "₩": "KRW", "元": "CNY", "r$": "BRL", "us$": "USD", "a$": "AUD"}
# Several currencies share each of these.
SHARED_SIGNS = {"$", "kr", "¥"}
_CURRENCIES = {"EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD", "DKK", "NOK", "SEK", "PLN", "CZK"}
_CURRENCIES |= {"JPY", "INR", "CNY", "KRW", "BRL", "HUF", "RON", "ZAR"}

_QUANTITIES = {"price", "cost", "rate", "tariff", "preis", "energy", "consumption"}
_IN_BRACKETS = re.compile(r"[\[(]\s*(?:in\s+)?([^\[\]()]+?)\s*[\])]")
_POWER = r"[kmg]?(?:wh?|varh?|vah?|wp)"
_PRICE = r"[^\s_/\[(]+\s*(?:/|_per_|\sper\s|_)\s*[kmg](?:wh|varh)"
_UNIT = re.compile(
    rf"{_PRICE}|{_POWER}(?:/\S+)?|(?-i:[kMG]?J)(?:/c?m[2²])?|%|p\.?u\.?|°[cf]|k|m/s|km/h|mph|kn",
    re.IGNORECASE,
)
_AMONG_WORDS = re.compile(
    rf"(?<![^\s_,:])({_PRICE}|{_POWER}(?:/[^\s_]+)?|%|°[cf]|m/s|km/h|mph|(?-i:[kMG]J))(?![^\s_,])",
    re.IGNORECASE,
)
# Units that we do not convert. Other words in brackets, such as a building's name, are no unit.
_FOREIGN_WORD = r"\w*btu\w*|therms?|[kmg]cal|m[3³]|[cm]cf|twh?|\w*joules?|amp(?:ere)?s?|volts?"
_FOREIGN_WORDS = re.compile(rf"(?<![^\W_])({_FOREIGN_WORD})(?![^\W_])", re.IGNORECASE)
_FOREIGN = re.compile(
    rf".*(?:\b(?:{_FOREIGN_WORD}|[kmg]w\w{{0,3}}|deg(?:rees?|r|re)?|rankine|r[eé]aumur)\b|watt|°).*|"
    r"b?hp|horsepower|hz|[km]?toe|tons?|lit(?:re|er)s?|bft|beaufort|lux|m?bar|"
    r"(?-i:PS|k?V|mA|cal|gal|l|kg|mm|h?Pa|\w+/(?:h|hr|s|sec|min|d|day|c?m[2²]))",
    re.IGNORECASE,
)
_MULTIPLE = re.compile(r"(?i)(?:[x*] ?10+|1[,. ]?000|10\^\d|[万千百億]+) ?[kmg]?wh?")
_TEMPERATURE = re.compile(r"temp|bulb|outdoor|ambient|\bair\b|^t(?:2m|a|amb|out)?\b", re.IGNORECASE)

_HOURS = r"h|hrs?|hours?|stunden?|heures?|uur|timer|timmar|horas?|ora"
_START, _END = r"(?<![^\W_])", r"(?![^\W_])"


def _watts(found: re.Match[str]) -> str:
    prefix = (found[1] or "")[:1]
    return {"k": "k", "m": "M", "g": "G", "": ""}[prefix.lower()] + "W" + "h" * bool(found[2])


_Replacement = str | Callable[[re.Match[str]], str]
_SPELLINGS: list[tuple[str, _Replacement]] = [
    (rf"{_START}(?:(kilo|mega|giga)[- ]?)?watts?(?:[- _]?({_HOURS}))?{_END}", _watts),
    (rf"{_START}(?-i:([kKMG]) (?=Wh?{_END}))", r"\1"),
    (rf"{_START}([km])watts?{_END}", r"\1W"),
    (rf"{_START}([kmg]?(?:w|var))[- ·⋅•.*\u00d7_]?(?:hs?|hrs?|hours?){_END}", r"\1h"),
    (rf"{_START}([kmg]wh?)[ _]?(?:e|el|th|ac|dc){_END}", r"\1"),
    (r"\u043a\u0412\u0442[- ·⋅.*]?\u0447|千瓦[时時]|キロワット時", "kWh"),
    (r"\u043a\u0412\u0442|千瓦|キロワット", "kW"),
    (rf"(?:°|{_START}(?:deg(?:rees?|\.)?|grad))[ _]?([cf])(?:elsius|ahrenheit)?{_END}", r"°\1"),
    (rf"{_START}(?:celsius|centigrade|(?-i:oC)){_END}", "°C"),
    (rf"{_START}fahrenheit{_END}", "°F"),
    (rf"(?:°|{_START}deg ?)k{_END}|{_START}kelvin{_END}", "K"),
    (r"(wh?|j)(?:[ .·*]?m(?:\^|\*\*)?-2|(?: ?/ ?| per )(?:m(?:\^|\*\*)2|sq\.? ?m|qm))", r"\1/m2"),
    (rf"{_START}(k?wh?)_?(?:per_)?m2{_END}", r"\1/m2"),
    (rf"{_START}(?:m[ .·]?s(?:\^|\*\*)?-1|m/sec|mps|met(?:er|re)s? per second){_END}", "m/s"),
    (rf"{_START}(?:kmh|kph|km/hr|km h-1){_END}", "km/h"),
    (rf"{_START}(?:mi/h|mp/h|miles per hour){_END}", "mph"),
    (rf"{_START}(?:knots?|kts?){_END}", "kn"),
    (rf"{_START}(?:percent|prozent){_END}", "%"),
]
# A unit that is joined to the name, as in `GrossConsumptionMWh` or `load-kw`.
_JOINED = re.compile(
    r"(?<=[a-z])(?<![Pp]ea)kWh?(?![a-z])|^kWh?(?![a-z])|(?<![A-Z])[KMG]W(?:h|H(?![a-z]))?(?![a-z])|"
    r"(?<![A-Z])[kKM]V[Aa][Rr]h?(?![a-z])|(?<=[a-z]{3})(?<!pea)(?:kwh?|mwh)$|(?<=[A-Z]{3})(?<!PEA)(?:[KM]W[Hh]|KW)$"
)
# Within a name these are more often something else, as in `BuildingW` or `VarName`.
_DOUBTFUL = re.compile(r"(?i).|va[rh]?|[kmg]?wp")
_OF_POWER = re.compile(r"(?i)(?:power|load|demand|leistung|puissance|potenza|potencia|p[ad]c)_w$")


def _usual_characters(text: str) -> str:
    """Full-width letters and signs such as ℃ become ordinary ones. Exponents stay as they are."""
    text = text.replace("º", "°").replace("˚", "°").replace("⁻²", "-2").replace("⁻¹", "-1")
    return "".join(c if c in "²³" else unicodedata.normalize("NFKC", c) for c in text)


def respelled(text: str) -> str:
    """The text with each unit in it in its usual spelling: `kW-h` and `kWhr` become `kWh`."""
    text = text if text.isascii() else _usual_characters(text)
    for pattern, usual in _SPELLINGS:
        text = re.sub(pattern, usual, text, flags=re.IGNORECASE)
    return text


def is_money(text: str) -> bool:
    return text.lower() in {*CENTS, *CURRENCY_SIGNS, *SHARED_SIGNS} or text.upper() in _CURRENCIES


def same_money(one: str, other: str) -> bool:
    """Whether two signs or codes may stand for the same money."""
    codes = {CURRENCY_SIGNS.get(name.lower(), name).lower() for name in (one, other)}
    is_shared = bool(codes & SHARED_SIGNS) and not codes & {"eur", "gbp", *CENTS}
    return len(codes) == 1 or codes <= CENTS or is_shared


def usual_unit_in(header: str) -> str | None:
    """As in `Price [€/MWh]`, `Load (W)`, `Verbrauch in kWh` or `load_kw`."""
    bracketed = [text for text in _IN_BRACKETS.findall(header) if _UNIT.fullmatch(text)]
    found = bracketed or _AMONG_WORDS.findall(header)
    if not found:
        return None
    unit: str = re.sub(r"\s*(?:/|_per_|\sper\s|_)\s*", "/", found[-1])
    if not re.fullmatch(_PRICE, unit, re.IGNORECASE):
        return re.sub(r"(?i)(?<=wh)/(hh|\d+min|interval)$", "", unit)
    money, _, energy = unit.rpartition("/")
    if is_money(money) or not ("_" in found[-1] or money.lower() in _QUANTITIES):
        return f"{CURRENCY_SIGNS.get(money.lower(), money)}/{energy}"
    return energy


def unit_in_header(header: str) -> str | None:
    """A unit that we know, in any spelling and anywhere in the text."""
    text = respelled(header)
    if unit := usual_unit_in(text):
        return unit
    if unit := _joined_unit(text):
        return unit
    # "(C)" is also the third phase.
    if (scale := temperature_letter(text)) and _TEMPERATURE.search(text):
        return scale
    # Among other words in brackets, "Building W" and "5 kWp" are names and not units.
    unbracketed = re.sub(r"[\[\]()]", " ", text)
    unit = usual_unit_in(re.sub(r"\d\s*[kMG]?W[hp]?\b", " ", unbracketed))
    return unit if unit and len(unit) > 1 else None


def _joined_unit(name: str) -> str | None:
    """As in `UsageKwh`, `kWh.first` or `PriceCentsPerKWh`, which are read as `Usage_Kwh` is."""
    name = re.sub(r"[\[(].*?[\])]|\d\s*[kKMG]?W[hp]?(?![a-z])", " ", name)  # as in `Roof5kW`
    marked = _JOINED.sub(lambda found: f" {found[0].lower()} ", name)
    words = re.split(r"[\s._-]+", marked.strip())
    parts = [word if whole_unit(word) else split_at_capitals(word) for word in words]
    text = respelled("_".join(parts).replace(" ", "_").replace("_Per_", "_per_"))
    unit = usual_unit_in(text)
    if unit is None or (_DOUBTFUL.fullmatch(unit) and not _OF_POWER.search(text)):
        return None
    if unit.islower() and unit in name:
        return unit
    return re.sub(r"(?i)(?<![a-z])(?-i:(?!mW))([kmg])?w(h)?$", _watts, unit)


def temperature_letter(name: str) -> str | None:
    """The scale of a temperature whose name ends in a bare C or F."""
    found = re.search(r"(?:[\[( _]|(?-i:(?<=[a-z])(?=[CF]$)))([CF])[\])]?$", name, re.IGNORECASE)
    return f"°{found[1].upper()}" if found else None


def whole_unit(text: str) -> str | None:
    """The unit that a cell holds, if it holds nothing else."""
    text = respelled(text).strip("[]() ")
    if text.upper() in ("C", "F"):
        return f"°{text.upper()}"
    return usual_unit_in(f"[{text}]") if _UNIT.fullmatch(text) else None


def foreign_unit_in(header: str) -> str | None:
    """What is plainly meant as a unit, in a text that has none that we know."""
    header = _usual_characters(header)
    for found in reversed(list(_IN_BRACKETS.finditer(header))):
        is_current = found[1] == "A" and re.search(r"(?i)current|strom|courant", header)
        # By convention square brackets hold a unit, but "[L1]" is a phase and "[DE]" a country.
        is_symbol = re.fullmatch(r"\[(?![A-Z]{2,3}\])[^\W\d_]{1,3}\]", found[0])
        is_a_size = re.search(r"\d ?[kMG]?W", found[1])
        is_unit = (_FOREIGN.fullmatch(found[1]) and not is_a_size) or is_current
        is_unit = is_unit or _MULTIPLE.fullmatch(found[1])
        if is_unit or (is_symbol and not is_money(found[1])):
            return found[1]
    word = _FOREIGN_WORDS.search(header)
    return word[1] if word else None
