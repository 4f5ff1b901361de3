"""A study's request for stored series, which does not depend on where they are stored."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Selection:
    """A request for the rows of `table` whose columns have the values in `where`.

    `key` is the study key that names the series, if any. An empty result is reported as its error.
    """

    table: str
    where: Mapping[str, str]
    key: str | None = None
