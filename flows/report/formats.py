"""Format numbers and counts for the reader of a report."""

import math

MISSING = "–"


def format_number(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    """Return text such as `−1,234.5`. A value that rounds to zero has no sign."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(value, decimals) or 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace("-", "−")


def format_amount(value: float | None, digits: int = 4) -> str:
    """Return the whole part of a number, and enough decimals for `digits` significant digits."""
    if not value or not math.isfinite(value):
        return format_number(value)
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 6)
    text = format_number(value, decimals)
    return text.rstrip("0").rstrip(".") if decimals else text


def format_percent(value: float | None) -> str:
    """Return text such as `0.050%` for a value that is already in percent."""
    if value is None or not math.isfinite(value):
        return MISSING
    return "< 0.001%" if 0 < value < 0.0005 else f"{format_number(value, 3)}%"


def format_count(count: int, noun: str) -> str:
    """Return text such as `1 plant` or `2 plants`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
