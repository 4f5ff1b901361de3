"""Validation of rows against a table's declaration."""

from datetime import UTC, datetime

import polars as pl
import pytest
from pandera.errors import SchemaError

from tailrace.warehouse.schemas.series import RELEASES
from tailrace.warehouse.schemas.validation import checked_frame, describe_rejects, validate


def releases(*rows):
    """Return rows of `releases` from pairs of an hour of one day and a flow."""
    return pl.DataFrame(
        {
            "system": "s",
            "plant": "p",
            "start": [datetime(2025, 1, 1, hour, tzinfo=UTC) for hour, _ in rows],
            "hours": 1.0,
            "flow_m3s": pl.Series([flow for _, flow in rows], dtype=pl.Float64),
            "file": "f.csv",
            "line": range(2, 2 + len(rows)),
        }
    )


def test_each_bad_row_is_rejected_once_with_its_reason():
    flows = (1, None, float("nan"), float("-inf"), -1)
    good, rejects = validate(RELEASES, releases(*enumerate(flows)))
    assert good["line"].to_list() == [2]
    assert sorted(rejects.select("line", "reason").rows()) == [
        (3, "is empty"),
        (4, "is not a finite number"),
        (5, "is not a finite number"),
        (6, "must be at least 0"),
    ]
    assert describe_rejects(rejects) == "f.csv, line 3: flow_m3s is empty (and 3 more)"


def test_repeats_count_once_and_conflicts_are_all_rejected():
    good, rejects = validate(RELEASES, releases((0, 5), (0, 5), (1, 6), (1, 7)))
    assert good["line"].to_list() == [2]
    assert rejects["line"].to_list() == [4, 5]
    assert "on lines 4 and 5" in rejects["reason"][0]


def test_an_invalid_computed_frame_raises():
    with pytest.raises(SchemaError):
        checked_frame(RELEASES, releases((0, -1)))
