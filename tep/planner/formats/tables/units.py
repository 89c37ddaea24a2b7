"""Units as people write them in a header or a cell: `Ω/km`, `% on 100 MVA`, `kA`, `million EUR per km`."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from math import prod

OWN_RATING = -1.0  # as a base power
_MILE = 1.609344  # km
_SPELLINGS = {"ω": "ohm", "μ": "u", "°": "deg", "percent": "%", "pct": "%", "perunit": "pu", "micro": "u", "×": "x"}
# Each kind has one working unit: pu, ohm, henry, siemens, farad, MW (or MVA), kA, kV, km, degree, Hz, h, t.
_SCALES: dict[str, dict[str, float]] = {
    "pu": {"pu": 1, "%": 0.01},
    "ohm": {"ohm ohms": 1, "mohm milliohm": 1e-3},
    "henry": {"mh": 1e-3},
    "siemens": {"s siemens mho": 1, "ms": 1e-3, "us usiemens umho": 1e-6},
    "farad": {"uf": 1e-6, "nf": 1e-9, "pf": 1e-12},
    "power": {"mw mva mvar mvr mw/mva mva/mw": 1, "kw kva kvar": 1e-3, "gw gva": 1e3},
    "current": {"ka": 1, "a amp amps ampere amperes": 1e-3},
    "voltage": {"kv": 1, "v": 1e-3},
    "length": {"km kms kilometres kilometers": 1, "m metres meters": 1e-3, "mi mile miles": _MILE},
    "angle": {"deg degree degrees": 1, "rad": 57.29577951308232},
    "frequency": {"hz": 1},
    "time": {"h": 1},
    "mass": {"t tco2": 1, "kg kgco2": 1e-3},
}
_SYMBOLS = {word: (kind, by) for kind, row in _SCALES.items() for words, by in row.items() for word in words.split()}
_PER = {"km": ("km", 1), "mi": ("km", _MILE), "mwh": ("MWh", 1), "kwh": ("MWh", 1e-3), "mw": ("MW", 1)}
_PER |= {"mva": ("MW", 1), "kw": ("MW", 1e-3), "yr": ("yr", 1), "year": ("yr", 1), "a": ("yr", 1), "2": ("", 0.5)}
_PER |= {"mvar": ("Mvar", 1), "kvar": ("Mvar", 1e-3)}
# A slash may be left out at the end, as in `r_ohm_km`.
_DIVISOR = re.compile(
    r"(?:/|per)(?:(km|mwh|kwh|mw|mvar|kvar|mva|kw|yr|year|a$|2$)|(mi)(?:les?)?(?![ol]))|(?<=.)(km|mwh)$"
)
_BASE = re.compile(r"/?(?:on|at)?(?:base)?(?:(\d+(?:\.\d+)?)mva(?:base)?|(?:own|rated)(?:rating|base|mva)?|rating)$")
_IDLE = re.compile(
    r"^in(?!r)|(?:/|per)(?:circuit|ckt|line|phase|step)|(?<!\d)(?:19|20)\d\d(?!\d|mva)(?:prices)?|^x(?=1)"
)
_MULTIPLES = {
    1e3: "k t thousand thousands tsd 000 000s 1000 103 1e3",
    1e5: "lakh lakhs",
    1e6: "m mm mn mio mil mill mln million millions 106 1e6",
    1e7: "crore crores",
    1e9: "g b bn mrd billion billions 109 1e9",
}
_MULTIPLE = {word: size for size, words in _MULTIPLES.items() for word in words.split()}
_CODES = "EUR USD GBP CHF NOK SEK DKK PLN CZK HUF RON TRY CAD AUD NZD BRL MXN CLP COP INR CNY JPY KRW ZAR"
_CURRENCIES = {code.lower(): code for code in _CODES.split()} | {sign: sign for sign in "$€£¥₹"}
_CURRENCIES |= {"euro": "EUR", "euros": "EUR", "us$": "USD", "$us": "USD", "dollar": "$", "dollars": "$"}
_CURRENCIES |= {"r$": "BRL", "a$": "AUD", "c$": "CAD", "rs": "INR", "rmb": "CNY", "yuan": "CNY"}
_SIGNS = {"EUR": "€", "GBP": "£", "INR": "₹", "CNY": "¥", "JPY": "¥"} | dict.fromkeys(("USD", "CAD", "AUD", "NZD"), "$")
_MONEY = re.compile("({0})?(?:of)?({1})?({0})?".format("|".join(_MULTIPLE), "|".join(map(re.escape, _CURRENCIES))))


@dataclass(frozen=True)
class Unit:
    kind: str = ""  # a key of `_SCALES`, "money", or empty if only a divisor or a base is stated
    scale: float = 1.0  # to the working unit of the kind
    per: frozenset[str] = frozenset()  # of km, MW, Mvar, MWh and yr
    divisor: float = 1.0  # in those: 1.609 for "per mile"
    base_mva: float = 0.0  # of a per-unit value; 0 if not stated
    currency: str = ""


def squeezed(text: str) -> str:
    """In lower case, without accents, spaces and the punctuation that carries no meaning in a title."""
    text = re.sub(r"[^\w%/$€£¥₹°×.]|_|(?<!\d)\.|\.(?!\d)", "", unicodedata.normalize("NFKD", text[:200]).lower())
    for spelling, plain in _SPELLINGS.items():
        text = text.replace(spelling, plain)
    return text


@lru_cache(4096)
def read_unit(*pieces: str, money: bool = False) -> Unit | None:
    """The unit that these pieces of a title state together, if they state one. `m` is a million only for `money`."""
    kinds: set[tuple[str, float]] = set()
    divisors: dict[str, float] = {}
    base, currency = 0.0, ""
    for piece in map(squeezed, pieces):
        piece = _IDLE.sub("", piece)
        if stated := _BASE.search(piece):
            piece, base = piece[: stated.start()], float(stated[1] or OWN_RATING)
        if piece not in _SYMBOLS:
            divisors |= dict(_PER[match[match.lastindex or 0]] for match in _DIVISOR.finditer(piece))
            piece = _DIVISOR.sub("", piece)
        if piece and money:
            found = _MONEY.fullmatch(piece)
            if not found or (found[1] and found[3]) or not same_currency(currency, _CURRENCIES.get(found[2], "")):
                return None
            currency = currency or _CURRENCIES.get(found[2], "")
            kinds |= {("money", _MULTIPLE[word]) for word in (found[1], found[3]) if word}
        elif piece:
            if piece not in _SYMBOLS:
                return None
            kinds.add(_SYMBOLS[piece])
    if len(kinds) > 1:
        return None
    kind, scale = kinds.pop() if kinds else ("money" * bool(currency), 1.0)
    return Unit(kind, scale, frozenset(divisors) - {""}, prod(divisors.values()), base, currency)


def is_unit(text: str) -> bool:
    return any(unit and unit != Unit() for unit in (read_unit(text), read_unit(text, money=True)))


def same_currency(one: str, other: str) -> bool:
    """An unstated currency fits any, and a sign fits its codes."""
    return not one or not other or one in (other, _SIGNS.get(other)) or other == _SIGNS.get(one)


def money_label(unit: Unit) -> tuple[str, float]:
    """`kEUR`, `M$` or `MEUR/yr`, and its size in the currency."""
    if unit.kind != "money":
        return "", 1.0
    sizes = [(1e9, "G", "billion"), (1e6, "M", "million"), (1e3, "k", "thousand"), (1.0, "", "")]
    size, prefix, word = next(row for row in sizes if row[0] <= unit.scale)
    return (prefix + unit.currency if unit.currency else word) + "/yr" * ("yr" in unit.per), size
