"""How a study asks for stored series, with no knowledge of where they are kept."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Selection:
    """The rows of `table` that have these values.

    If the study's `key` names the series, it is that key's fault when there are none.
    """

    table: str
    where: Mapping[str, str]
    key: str | None = None
