"""Fixtures that read real decks and a user's own tables."""

from functools import cache

import pytest

from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.readers.sources import Options, Source, discover


@pytest.fixture(scope="session")
def tables_of(data):
    @cache
    def read(deck):
        found = discover(data / "cepel" / deck, Options())
        return next(source for source in found if isinstance(source, Source)).read().tables

    return read


@pytest.fixture(scope="session")
def deck_tables(tables_of):
    return tables_of("dessem-2025-10-11")


@pytest.fixture(scope="session")
def deck(deck_tables):
    return build_plants(deck_tables)


@pytest.fixture
def own_tables(tmp_path):
    """Ingest a user's CSV files, given as text by table name."""

    def read(**files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        (source,) = discover(tmp_path, Options())
        return source.read().tables

    return read
