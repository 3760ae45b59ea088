"""Units of measurement, in a row of their own or after a number."""

import re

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
# A number, and what follows it.
QUANTITY = re.compile(r"([+\-−]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?)(\s*)([^\d\s.,].{0,30})")
