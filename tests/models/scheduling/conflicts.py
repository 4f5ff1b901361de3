"""The remedies of an infeasible run, in a form that a test can compare."""

from tailrace.transforms.timeline import HOUR
from tests.cases import START


def remedies(result):
    """Return a set of remedies. Each has rows of (id, rule, amount, first hour, last hour + 1)."""
    assert result.status == "infeasible", result.message
    findings = result.tables["findings"]
    assert set(findings["kind"]) <= {"conflict"}
    return {
        tuple(sorted(_row(row) for row in rows.to_dicts()))
        for rows in findings.partition_by("remedy")
    }


def each_alone(*rows):
    """Return the remedies that have one of these rows each."""
    return {(row,) for row in rows}


def _row(row):
    begin = (row["start"] - START) / HOUR
    rule = row["rule"].removeprefix("thermal unit's ")
    return row["plant"], rule, round(row["amount"], 4), begin, begin + row["hours"]
