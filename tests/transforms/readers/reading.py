"""Helpers with which the tests write files and read them."""

from datetime import UTC, datetime

import polars as pl

from tailrace.transforms.readers.sources import Options, Source, discover


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def source(path, **options):
    """Return the only source in `path`, and assert that nothing is refused."""
    found = list(discover(path, Options(**options)))
    assert [s for s in found if not isinstance(s, Source) and s.refused] == []
    (only,) = [s for s in found if isinstance(s, Source)]
    return only


def read(path, **options):
    return source(path, **options).read()


def write(folder, text, name="table.csv", encoding="utf-8"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def row(frame, **key):
    return frame.row(
        by_predicate=pl.all_horizontal(pl.col(k) == v for k, v in key.items()), named=True
    )


def values(frame):
    """Return the rows sorted by their values, without `file` and `line`."""
    return frame.drop("file", "line").sort(pl.all()).rows()
