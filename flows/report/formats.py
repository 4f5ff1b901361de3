"""Numbers and counts as a reader expects them."""

import math

MISSING = "–"


def number(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    """`−1,234.5`, with a true minus and no sign on what rounds to zero."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(value, decimals) or 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace("-", "−")


def amount(value: float | None, digits: int = 4) -> str:
    """A number of unknown size: its whole part, and decimals up to `digits` significant digits."""
    if not value or not math.isfinite(value):
        return number(value)
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 6)
    written = number(value, decimals)
    return written.rstrip("0").rstrip(".") if decimals else written


def percent(value: float | None) -> str:
    """A value that is already in percent."""
    if value is None or not math.isfinite(value):
        return MISSING
    return "< 0.001%" if 0 < value < 0.0005 else f"{number(value, 3)}%"


def counted(count: int, noun: str) -> str:
    """`1 plant`, `2 plants`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(hours: float) -> str:
    """`15 min`, `1.5 h`."""
    return f"{amount(hours * 60)} min" if 0 < hours < 1 else f"{amount(hours)} h"
