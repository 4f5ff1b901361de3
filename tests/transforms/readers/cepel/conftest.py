import shutil

import pytest


@pytest.fixture
def copy(data, tmp_path):
    """Return the folder of a copy of the reduced DESSEM deck, which a test may change."""
    reduced = data / "cepel/dessem-sao-francisco-reduced"
    return shutil.copytree(reduced, tmp_path / "deck", copy_function=shutil.copyfile)
