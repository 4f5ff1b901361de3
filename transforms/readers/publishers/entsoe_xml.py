"""Read day-ahead prices from the XML of ENTSO-E's API (IEC 62325-451-3, document type A44)."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from typing import TypeVar
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import polars as pl

from tailrace.errors import InputError, format_location
from tailrace.transforms.readers.base import File, Options, Parsed
from tailrace.transforms.readers.encoding import decode, preview
from tailrace.transforms.readers.publishers.common import MAX_VALUE
from tailrace.transforms.readers.publishers.entsoe_zones import (
    warn_of_other_zone,
    with_markets,
    zone_name,
)

FORMAT = "ENTSO-E price document"
PUBLICATION, ACKNOWLEDGEMENT = "Publication_MarketDocument", "Acknowledgement_MarketDocument"
NO_DATA = "no matching data"
# The standard's codes for a price document, for the day-ahead contract, and for two kinds of curve.
PRICES, DAY_AHEAD, EVERY_POINT, CHANGES_ONLY = "A44", "A01", "A01", "A03"
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
MAX_PERIOD = timedelta(days=367)  # The API answers for at most a year.
ROOT = re.compile(r"\s*(?:<[?!][^>]*>\s*)*<(?:\w+:)?(\w+)")
POINT_TYPES = {
    "line": pl.Int64(),
    "start": pl.Datetime("us", "UTC"),
    "hours": pl.Float64(),
    "price": pl.Float64(),
    "zone": pl.String(),
    "currency": pl.String(),
    "sequence": pl.Int64(),
}

Value = TypeVar("Value")


def is_document(file: File) -> bool:
    return _root_name(file) in (PUBLICATION, ACKNOWLEDGEMENT)


def rejection_reason(file: File) -> str | None:
    """Return the reason in an acknowledgement, which the API sends when it has no prices."""
    if _root_name(file) != ACKNOWLEDGEMENT:
        return None
    try:
        texts = [text.text or "" for text in _parse(file)[0].iterfind(".//Reason/text")]
    except InputError:
        texts = []
    return " ".join(" ".join(texts).split()) or "it gives no reason"


def read_document(file: File, options: Options) -> Parsed:
    document = PriceDocument(file)
    points = [point for series in document.day_ahead_series() for point in document.points(series)]
    if not points:
        raise InputError(f"{file.path}: the document has no day-ahead prices")
    rows = pl.DataFrame(points, POINT_TYPES, orient="row").with_columns(file=pl.lit(file.path))
    warn_of_other_zone(file.path, rows["zone"], options.zone)
    return Parsed({"prices": with_markets(rows)})


class PriceDocument:
    """A parsed price document, whose tags have no namespace. Any bad value refuses all of it."""

    def __init__(self, file: File) -> None:
        if reason := rejection_reason(file):
            raise InputError(f"{file.path}: ENTSO-E sent no prices, but this answer: {reason}")
        self._path = file.path
        self.root, self._lines = _parse(file)
        kind = self.root.findtext("type", PRICES).strip()
        if (self.root.tag, kind) != (PUBLICATION, PRICES):
            raise self._error(self.root, f"this is not a document of prices, of type {PRICES}")

    def day_ahead_series(self) -> Iterator[Element]:
        """Yield the time series, except those of intraday auctions."""
        for series in self.root.iterfind("TimeSeries"):
            if series.findtext("contract_MarketAgreement.type", DAY_AHEAD).strip() == DAY_AHEAD:
                yield series

    def interval(self, period: Element) -> tuple[datetime, datetime]:
        start, end = (
            self._value(period, f"timeInterval/{name}", _utc_time, "a time with a UTC offset")
            for name in ("start", "end")
        )
        if not timedelta(0) < end - start <= MAX_PERIOD:
            raise self._error(period, "the period must end after its start, and within a year")
        return start, end

    def points(self, series: Element) -> Iterator[tuple[object, ...]]:
        """Yield a row of POINT_TYPES for each interval of a time series that has a price."""
        zone = self._value(series, "in_Domain.mRID", zone_name)
        currency = self._value(series, "currency_Unit.name", str.upper)
        has_sequence = series.find(SEQUENCE) is not None
        sequence = self._value(series, SEQUENCE, _position, "a position") if has_sequence else None
        unit = series.findtext("price_Measure_Unit.name", "MWH").strip()
        if unit.upper() != "MWH":
            raise self._error(series, f"the prices are for one {unit}, not for one MWH")
        curve = series.findtext("curveType", EVERY_POINT).strip()
        if curve not in (EVERY_POINT, CHANGES_ONLY):
            raise self._error(series, f"curveType '{curve}' is not {EVERY_POINT} or {CHANGES_ONLY}")
        for period in series.iterfind("Period"):
            for point in self._period_points(period, repeats=curve == CHANGES_ONLY):
                yield *point, zone, currency, sequence

    def _period_points(self, period: Element, repeats: bool) -> Iterator[tuple[object, ...]]:
        """Yield line, start, hours and price. With `repeats`, a price holds until the next one."""
        start, end = self.interval(period)
        step = self._value(period, "resolution", _duration, "a length such as PT15M")
        count, rest = divmod(end - start, step)
        if rest:
            raise self._error(period, "the period is not a whole number of its resolution")
        given: dict[int, tuple[int, float]] = {}
        for point in period.iterfind("Point"):
            position = self._value(point, "position", _position, "a position")
            if position > count or position in given:
                cause = "is given twice" if position in given else "lies beyond the period's end"
                raise self._error(point, f"position {position} {cause}")
            price = self._value(point, "price.amount", _price, "a price")
            given[position] = self._lines[point], price
        if repeats and 1 not in given:
            raise self._error(period, "the period has no price at position 1")
        last = None
        for position in range(1, count + 1):
            if last := given.get(position, last if repeats else None):
                yield last[0], start + (position - 1) * step, step / timedelta(hours=1), last[1]

    def _value(
        self, parent: Element, path: str, convert: Callable[[str], Value], expected: str = ""
    ) -> Value:
        element = parent.find(path)
        if element is None or not (text := (element.text or "").strip()):
            raise self._error(parent, f"{parent.tag} has no {path}")
        try:
            return convert(text)
        except (ValueError, OverflowError):
            raise self._error(element, f"{path} {text[:80]!r} is not {expected}") from None

    def _error(self, element: Element, cause: str) -> InputError:
        return InputError(f"{format_location(self._path, self._lines[element])}: {cause}")


def _root_name(file: File) -> str | None:
    root = ROOT.match(preview(file, 1024))
    return root[1] if root else None


def _parse(file: File) -> tuple[Element, dict[Element, int]]:
    """Return the root element, and the line of each element."""
    builder, parser, lines = TreeBuilder(), expat.ParserCreate(), {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        plain = {name: text for name, text in attributes.items() if name == "codingScheme"}
        lines[builder.start(tag.rpartition(":")[2], plain)] = parser.CurrentLineNumber

    def refuse_doctype(*_: object) -> None:  # Its entities could expand without limit.
        raise InputError(f"{file.path}: a document of ENTSO-E has no DOCTYPE")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_doctype
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    text = decode(file)
    try:
        # Blank lines may not come before an XML declaration, but a saved file may have them.
        parser.Parse(re.sub(r"\A(\s+)(<\?xml[^>]*>)", r"\2\1", text), True)
    except expat.ExpatError as error:
        where, cause = format_location(file.path, error.lineno), expat.ErrorString(error.code)
        raise InputError(f"{where}: the XML is cut short or damaged ({cause})") from None
    return builder.close(), lines


def _utc_time(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None or not 1900 < moment.year < 2200:
        raise ValueError(text)
    return moment.astimezone(UTC)


def _duration(text: str) -> timedelta:
    if not (parts := re.fullmatch(r"PT([1-9]\d*)([HM])", text)):
        raise ValueError(text)
    return timedelta(minutes=int(parts[1]) * (60 if parts[2] == "H" else 1))


def _position(text: str) -> int:
    if not 1 <= int(text) <= 999_999:  # the standard's range
        raise ValueError(text)
    return int(text)


def _price(text: str) -> float:
    if not abs(float(text)) < MAX_VALUE:
        raise ValueError(text)
    return float(text)
