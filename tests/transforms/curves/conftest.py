import pytest

from tailrace.transforms.curves.plants import plants_of
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.dessem import read_deck
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.validation import validate


@pytest.fixture(scope="session")
def deck_tables(data):
    folder = data / "cepel" / "dessem-2025-10-11"
    parsed = read_deck([File(str(path), path.read_bytes()) for path in folder.iterdir()], "deck")
    return {name: validate(TABLES[name], frame)[0] for name, frame in parsed.tables.items()}


@pytest.fixture(scope="session")
def deck(deck_tables):
    return plants_of(deck_tables)
