"""The units that people write beside numbers, and which of them is the unit of a column."""

import re
import unicodedata

CURRENCY = r"(?:r\$|us\$|[$€£]|brl|eur|usd)"
# Each pattern matches the spellings of one unit, in lower case and with no spaces.
UNITS_BY_COLUMN = (
    (
        r"_per_mwh$|price$|^day-ahead price|^pld|^val_cmo",
        rf"{CURRENCY}(?:/mwh)?|(?:[a-z]{{3}})?/mwh",
    ),
    (r"_per_", None),
    (r"_pct$|^val_volumeutil|^(efficiency|probability|share|factor)$", "%"),
    (r"_m3s$|^val_vazao", r"m\^?3/s(?:eg)?|m3s"),
    (r"_hm3$", r"hm\^?3"),
    (r"_mw$|^val_(ger|carga)", r"mw(?:med|medios?)?"),
    (r"_m$|^val_nivel", r"m|msnm"),
    (r"hours$", r"h|hrs?|hours?|horas?"),
    (r"cost$", CURRENCY),
    (r"^electricity$", "kw"),
)
FRACTION_COLUMNS = ("efficiency", "probability", "share", "factor")
NO_UNIT = r"[-–—]|(?:dd|mm|yy|aa|hh)[dmyahs/:.-]*"
# Units that are recognised as such, so that a number in one of them is refused and not misread.
OTHER_UNITS = r"[kmg]wh?|l/s|cfs|ft|[ck]m|k?m3|m3/[hd]|min|pu|.{1,3}/[kmg]wh?"
ANY_UNIT = "|".join([*(unit for _, unit in UNITS_BY_COLUMN if unit), OTHER_UNITS, NO_UNIT])


def unit_pattern(column: str) -> str | None:
    """Return a regular expression for the unit of a column, or None if that is not known."""
    return next((unit for name, unit in UNITS_BY_COLUMN if re.search(name, column.lower())), None)


def is_unit(text: str, pattern: str = ANY_UNIT) -> bool:
    """Return whether a cell holds only a unit that matches `pattern`, such as '(m³/s)'."""
    plain = "".join(unicodedata.normalize("NFKD", text).lower().split()).strip("()[]")
    return re.fullmatch(pattern, plain.replace("\u0301", "")) is not None
