"""Independent pieces of one study: the points of a sweep, batches of scenarios or of samples."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, TypeVar

Piece = TypeVar("Piece")
Value = TypeVar("Value")
Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]

# Whoever runs a study on a cluster sets this.
MAPPER: ContextVar[Mapper] = ContextVar("mapper", default=map)


def spread(work: Callable[[Piece], Value], pieces: Iterable[Piece]) -> list[Value]:
    """`work` on each piece, in order: here, or on the cluster's workers if there is one.

    So `work`, the pieces and the values must pickle, and `work` must change nothing outside itself.
    """
    return list(MAPPER.get()(work, list(pieces)))
