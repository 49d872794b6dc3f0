"""Write numbers and sort text as R does in an English locale."""

import math
import unicodedata
from functools import cache

# The order of the Unicode collation algorithm: these, other symbols, currency, digits, letters.
_PUNCTUATION = (
    "\t\n\v\f\r _-\u2010\u2012\u2013\u2014,;:!\u00a1?\u00bf.\u00b7'\u2018\u2019\"\u201c\u201d"
    "\u00ab\u00bb()[]{}\u00a7\u00b6@*/\\&#%\u2030\u2020\u2021\u2022`\u00b4^\u00b0\u00a9\u00ae"
    "\u2190\u2192\u2191\u2193+\u00b1\u00f7\u00d7<=>\u00ac|\u00a6~\u2212"
)
_CURRENCY = "\u00a4\u00a2$\u00a3\u00a5"
# Acute, grave, breve, circumflex, caron, ring, diaeresis, double acute, tilde, dot, stroke,
# cedilla, ogonek, macron.
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304"
# Letters that sort as others with a mark, though Unicode does not decompose them.
_EXPANSIONS = {
    "ß": "s\u036fs",
    "æ": "a\u036fe",
    "œ": "o\u036fe",
    "ø": "o\u0338",
    "ł": "l\u0335",
    "đ": "d\u0335",
    "ð": "d\u036f",
    "ς": "\u03c3",
}

_Weights = tuple[tuple[tuple[int, int], ...], tuple[int, ...], tuple[int, ...]]


def format_number(value: float) -> str:
    """Write a double as ``as.character`` does: up to 15 digits, in the shorter notation."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = len(mantissa.partition(".")[2])
    scientific = f"{mantissa.rstrip('.')}e{exponent}"
    fixed = f"{value:.{max(decimals - int(exponent), 0)}f}"
    return fixed if len(fixed) <= len(scientific) else scientific


def collation_key(text: str) -> tuple[list[tuple[int, int]], list[int], list[int], str]:
    """Give the key that sorts by letter, then by accent, then lower case before upper."""
    letters: list[tuple[int, int]] = []
    accents: list[int] = []
    cases: list[int] = []
    for character in text:
        letter, accent, case = _weights(character)
        letters += letter
        accents += accent
        cases += case
    return letters, accents, cases, text


@cache
def _weights(character: str) -> _Weights:
    if character in _PUNCTUATION:
        return ((0, _PUNCTUATION.index(character)),), (0,), (0,)
    plain = unicodedata.normalize("NFKD", character)
    case = 2 * (plain != plain.lower()) + (plain != unicodedata.normalize("NFD", character))
    letters, accents = [], []
    for part in "".join(_EXPANSIONS.get(part, part) for part in plain.lower()):
        if unicodedata.combining(part):
            accents.append(1 + _ACCENTS.index(part) if part in _ACCENTS else ord(part))
        elif unicodedata.category(part) not in ("Cc", "Cf"):
            letters.append(_letter_weight(part))
            accents.append(0)
    return tuple(letters), tuple(accents), (case,) * len(accents)


def _letter_weight(character: str) -> tuple[int, int]:
    if character in _PUNCTUATION:
        return 0, _PUNCTUATION.index(character)
    category = unicodedata.category(character)
    if category == "Sc":
        return 2, _CURRENCY.index(character) if character in _CURRENCY else ord(character)
    if category == "Nd":
        return 3, unicodedata.digit(character)
    return (4 if category[0] in "LM" else 1), ord(character)
