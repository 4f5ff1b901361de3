"""The workspace's settings for ambiguous files, and the warnings of readers. Data are synthetic."""

import pytest

from tailrace.errors import InputError
from tailrace.flows.storage.options import default_options
from tailrace.flows.storage.watched import ingest_watched_folder
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.workspace import Workspace
from tests.transforms.readers.reading import utc, write

HEADER = "market;zone;start;hours;price;currency\n"


def refresh(root, settings):
    write(root, f"format = 2\n{settings}\n", "tailrace.toml")
    lake = Lake(workspace := Workspace(root))
    return lake, ingest_watched_folder(lake, workspace.inbox, default_options(workspace))


def test_a_changed_setting_reads_again_only_the_files_that_depend_on_it(tmp_path):
    write(tmp_path / "inbox", f"{HEADER}M;A;11/10/2025;24;1.234;BRL\n", "a.csv")
    write(tmp_path / "inbox", f"{HEADER}M;B;2025-10-11;24;1.5;BRL\n", "b.csv")
    assert [outcome.status for outcome in refresh(tmp_path, "")[1]] == ["refused", "stored"]
    for order, day in (("day-first", "2025-10-11"), ("month-first", "2025-11-10")):
        lake, outcomes = refresh(tmp_path, f'dates = "{order}"\ndecimal = "comma"')
        assert [outcome.status for outcome in outcomes] == ["stored", "unchanged"]
        rows = lake.in_force().table("prices", {"zone": "A"}).select("start", "price").rows()
        assert rows == [(utc(f"{day} 03"), 1234)]
    with pytest.raises(InputError, match='dates must be "day-first" or "month-first"'):
        refresh(tmp_path, 'dates = "dmy"')


def test_warnings_about_footnotes_and_respelt_series_reach_the_user(tmp_path):
    write(tmp_path / "inbox", f"{HEADER}PLD;SE;2025-10-11;24;5;BRL\n", "a.csv")
    write(tmp_path / "inbox", f"{HEADER}pld;se;2025-10-12;24;6;BRL\nFonte: mesa\n", "b.csv")
    first, second = refresh(tmp_path, "")[1]
    assert first.warnings == ()
    footnote, spelling = second.warnings
    assert "b.csv, line 3: this row is left out" in footnote
    assert "the prices of 'pld/se' are stored apart from those of 'PLD/SE'" in spelling
