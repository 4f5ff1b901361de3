"""Join the spellings of one label, so that a slip of typing does not start a new series."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import polars as pl

from tailrace.errors import format_location
from tailrace.warehouse.schemas.table import Table


def label_key(label: str) -> str:
    """Return the label without case, accents, spaces or a final stop: 'São João.' is 'saojoao'."""
    plain = unicodedata.normalize("NFKD", label).casefold().rstrip(".,;: ")
    return re.sub("[ _\u0300-\u036f]", "", plain)


def similar_spellings(labels: Iterable[str]) -> list[list[str]]:
    """Return each group of two or more of the distinct `labels` that have the same key."""
    groups = defaultdict(list)
    for label in labels:
        groups[label_key(label)].append(label)
    return [group for group in groups.values() if len(group) > 1]


def join_spellings(table: Table, rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Return the rows of a series with each label in its most common spelling, and warnings.

    Spellings that both have a row for the same time are different series, and stay apart.
    """
    key, warnings = [name for name in table.key if name in rows.columns], []
    for name in (name for name in key if rows[name].dtype == pl.String and "start" in key):
        labels = rows.drop_nulls(name).group_by(name, maintain_order=True)
        counts = labels.agg(pl.len(), pl.first("file", "line"))
        found = {label: rest for label, *rest in counts.iter_rows()}
        for group in similar_spellings(found):
            usual, *others = sorted(group, key=lambda label: -found[label][0])
            for other in others:
                joined = rows.with_columns(pl.col(name).replace(other, usual))
                subject = f"{format_location(*found[other][1:])}: {name} '{other}'"
                if joined.n_unique(key) < rows.n_unique(key):
                    warnings.append(
                        f"{subject} is stored apart from '{usual}', because both have rows for "
                        "the same time. If they are one series, spell them alike"
                    )
                else:
                    rows = joined
                    warnings.append(f"{subject} is read as '{usual}', as other rows spell it")
    return rows, warnings
