"""A synthetic workspace of format 2. Never remake it.

Its prices are in their second version, of four hours at 10. Its run read a trial that raised one of
four hours from 30 m³/s to 50, which was then withdrawn.
"""

import shutil
from pathlib import Path

from pytest import approx

import tailrace
from tailrace.flows.refresh import refresh
from tailrace.flows.runtime.steps import Steps
from tailrace.warehouse.workspace import Workspace


def test_a_workspace_of_format_2_is_read_repeated_and_continued(home):
    shutil.unpack_archive(Path(__file__).with_name("format-2.zip"), home)
    (folder,) = (home / "runs").iterdir()
    assert tailrace.sql("SELECT hours, price FROM prices", workspace=home).rows() == [(4, 10)]
    assert tailrace.run(folder.name, workspace=home).row["objective"] == approx(140 * 10)
    done = refresh(Steps(), Workspace.locate(home))
    assert {outcome.status for outcome in done.ingested} == {"unchanged"}
    assert [run.row["objective"] for run in done.runs] == [approx(120 * 10)]
