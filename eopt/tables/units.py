"""Units of measurement, in a row of their own or after a number. They are never converted."""

import re
import unicodedata

_PREFIXED = (
    "m|g|s|l|L|mol|M|Pa|bar|V|A|W|Wh|J|N|Nm|Hz|Ω|[oO]hm|S|F|T|K|Gy|Bq|Da|cal|eV|P|St|U|IU|B|lx|rad"
)
_OTHERS = (
    "[°º˚] ?[CFK]?|℃|℉|deg(rees?)? ?[CFK]?|celsius|kelvin|C|%|‰|(wt|vol|mol|at)[. ]?%|% ?[vw]/[vw]|"
    "%RH|pp[mbt]|phr|rpm|psi[ag]?|atm|torr|mmHg|pH|dB|msec|secs?|seconds?|mins?|minutes?|h|hrs?|"
    "hours?|d|days?|wks?|weeks?|months?|yrs?|years?|in|inch(es)?|ft|lbs?|oz|gal|t|ha|cc|ml|mcg|"
    "grams?|volts?|amps?|eq|equiv|cfu|sccm|Å|[$€£¥]|USD|EUR"
)
_ONE = rf"(?:[pnuµμmcdhkMG]?(?:{_PREFIXED})|(?i:{_OTHERS}))(?:\^?[-−]?[123]|⁻?[¹²³])?"
UNIT = re.compile(rf"(?:1?/)?{_ONE}(?:[/·*. ]{_ONE}){{0,4}}")
# Other spellings, in lower case and in the singular.
_SYMBOLS = {"sec": "s", "second": "s", "msec": "ms", "minute": "min", "hr": "h", "hour": "h"}
_SYMBOLS |= {"day": "d", "week": "wk", "year": "yr", "inch": "in", "inche": "in", "gram": "g"}
_SYMBOLS |= {"mcg": "μg", "cc": "mL", "volt": "V", "amp": "A", "celsiu": "C", "kelvin": "K"}


def same_unit(one: str, other: str) -> bool:
    """Whether two spellings are of one unit, as "ml" and "mL" or "min" and "minutes" are."""
    return _symbol(one) == _symbol(other)


def _symbol(unit: str) -> str:
    def word(found: re.Match[str]) -> str:
        text, singular = found[0], found[0].lower().removesuffix("s")
        if len(text) > 2 and re.fullmatch(_OTHERS, text, re.IGNORECASE):
            text = singular
        return _SYMBOLS.get(singular, re.sub("^u", "μ", re.sub("l$", "L", text)))

    plain = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit))
    plain = re.sub(r"(?i:°|deg(rees?)?) ?(?=[CFK])", "", plain)
    return re.sub(r"[\s^]", "", re.sub(r"[^\W\d]+", word, plain))
