"""The record of one run's final audit, and its effect on the run's status."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from math import isclose

import numpy as np
import polars as pl

from tailrace.aliases import Row
from tailrace.models.audit.findings import CENT, MONEY_TOLERANCE, TOLERANCES, Findings
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.result import Result
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.results import FINDINGS

# The `plant` of a finding that concerns no single element.
STUDY = "study"
# The columns that name the element to which a row belongs.
OWNERS = ("plant", "unit", "bus", "line", "area", "channel", "contract")
# A column's unit of measure and tolerance, by the first of these endings that its name has. Any
# other column is money. Scenario prices are stored to six decimals, so no tighter value would do.
COLUMN_MEASURES = {
    ("price", "slope", "marginal_cost"): ("money per MWh", 1e-5),
    ("probability", "alpha", "beta"): ("share", 1e-9),
    ("_pct",): ("%", 1e-6),
    ("units", "units_on"): ("units", TOLERANCES["units"]),
    ("violations",): ("violations", 0.5),
    ("hours",): ("h", TOLERANCES["h"]),
    ("_mw",): ("MW", TOLERANCES["MW"]),
    ("_mwh",): ("MWh", TOLERANCES["MWh"]),
    ("_m3s",): ("m³/s", TOLERANCES["m³/s"]),
    ("_hm3",): ("hm³", TOLERANCES["hm³"]),
    ("_m",): ("m", TOLERANCES["m"]),
}
# The columns by which a finding of this audit is matched with one that the run already has.
FINDING_KEY = ("kind", "plant", "unit", "rule", "start", "hours")


def has_schedule(result: Result) -> bool:
    """Return whether a result makes a claim that can be audited."""
    return result.objective is not None or result.status in ("optimal", "feasible")


@dataclass(frozen=True, eq=False)
class RunAudit:
    """A run's result, and what its audit has found so far.

    With a `scenario`, only that scenario's rows are seen, as if they were the run's only ones.
    """

    result: Result
    horizon: Horizon
    scenario: str | None = None
    found: list[Row] = field(default_factory=list)

    def table(self, name: str) -> pl.DataFrame:
        """Return a result table as it is stored."""
        rows = TABLES[name].conform(self.result.tables.get(name, pl.DataFrame()))
        if self.scenario and "scenario" in rows.columns:
            return rows.filter(scenario=self.scenario).with_columns(scenario=pl.lit("base"))
        return rows

    def record(self, findings: Iterable[Row]) -> None:
        self.found.extend(
            dict.fromkeys(FINDINGS.dtypes)
            | row
            | {"scenario": row.get("scenario") or self.scenario}
            for row in findings
        )

    def violation(self, rule: str, amount: float, measure: str, owner: str = STUDY) -> None:
        """Record a violation that concerns the whole horizon."""
        findings = Findings(self.horizon)
        findings.record(owner, rule, amount, measure)
        self.record(findings.rows)

    def check_value(
        self, rule: str, stated: float | None, actual: float, size: float, measure: str = "money"
    ) -> None:
        """Check a stated total, with a tolerance in proportion to the `size` of its terms."""
        error = abs((np.nan if stated is None else stated) - actual)
        if not error <= MONEY_TOLERANCE * size + TOLERANCES.get(measure, CENT):
            self.violation(rule, abs(actual) if stated is None else error, measure)

    def check_figures(
        self, figures: Mapping[str, float], size: float, measure: str = "money"
    ) -> None:
        """Check rows of `run_figures`. A figure that is left out counts as zero."""
        stated = dict(self.table("run_figures")["figure", "value"].rows())
        for name, actual in figures.items():
            self.check_value(name, stated.get(name, 0), actual, size, measure)

    def check_objective(self, actual: float, size: float) -> None:
        self.check_value("objective", self.result.objective, actual, size)

    def check_power_error(self, actual_pct: float) -> None:
        error = abs((self.result.power_error_pct or 0) - actual_pct)
        if not error <= _measure("power_error_pct")[1]:
            self.violation("power_error_pct", error, "%")

    def check_currency(self, currency: str | None) -> None:
        if self.result.currency != currency:
            self.violation(f"currency, which is {currency}", 1, "labels")

    def check_rows(self, name: str, expected: pl.DataFrame, **where: object) -> bool:
        """Compare the rows of a table, or those that match `where`, with the `expected` numbers.

        Return whether the table has exactly one row for each expected key.
        """
        table, stated = TABLES[name], self.table(name).filter(True, **where)
        key = list(table.key)
        numbers = [
            column
            for column, dtype in table.dtypes.items()
            if dtype.is_numeric() and column in expected.columns and column not in key
        ]
        both = stated.join(table.conform(expected).select(*key, *numbers), key, suffix=" expected")
        matched = both.select(key).n_unique() if both.height else 0
        if wrong := stated.height + expected.height - 2 * matched:
            self.violation(f"missing or extra rows in {name}", wrong, "rows")
        for column in numbers:
            self._check_column(name, both, column)
        return not wrong

    def _check_column(self, name: str, both: pl.DataFrame, column: str) -> None:
        """Record one violation for each element that has a wrong value in this column."""
        stated, expected = pl.col(column), pl.col(f"{column} expected")
        measure, tolerance = _measure(column)
        relative = MONEY_TOLERANCE if measure == "money" else 1e-9
        error = (stated - expected).abs().fill_null(pl.coalesce(stated, expected).abs())
        close = (error.fill_nan(np.inf) <= tolerance + relative * stated.abs()).fill_null(True)
        owner = next((pl.col(each) for each in OWNERS if each in both.columns), pl.lit(STUDY))
        wrong = both.filter(~close | (stated.is_null() != expected.is_null()))
        errors = wrong.with_columns(owner=owner, error=error).group_by("owner", maintain_order=True)
        for each, amount in errors.agg(pl.max("error")).rows():
            self.violation(f"{column} in {name}", amount, measure, each)

    def verdict(self, violations_expected: bool = False) -> Result:
        """Return the result with the findings that it lacks. Any such finding makes it `failed`.

        So does a violation that it already lists, unless `violations_expected`.
        """
        result, stated = self.result, self.table("findings")
        new = FINDINGS.from_rows([_as_violation(row) for row in _not_among(self.found, stated)])
        findings = pl.concat([stated, new])
        violations = findings.filter(kind="violation")
        result = replace(result, violations=violations.height)
        failing = new if violations_expected or result.status == "failed" else violations
        if failing.is_empty():
            return result
        earlier = result.message if result.status == "failed" else None
        bounds: Row = {f.name: None for f in fields(result) if f.name.endswith(("bound", "gap"))}
        return replace(
            result.with_tables({"findings": findings}),
            status="failed",
            message=" ".join(filter(None, (earlier, _failure_message(failing)))),
            files={},
            **bounds,
        )


def _measure(column: str) -> tuple[str, float]:
    known = (measure for endings, measure in COLUMN_MEASURES.items() if column.endswith(endings))
    return next(known, ("money", CENT))


def _not_among(found: list[Row], stated: pl.DataFrame) -> Iterable[Row]:
    """Yield the findings that are not stated. One stated with no scenario stands for any."""
    amounts = defaultdict(list)
    for *key, amount in stated.select(*FINDING_KEY, "scenario", "amount").rows():
        amounts[*key].append(amount)
    for row in found:
        own = [row[column] for column in FINDING_KEY]
        listed = amounts[*own, row["scenario"]] + amounts[*own, None]
        tolerance = TOLERANCES.get(row["measure"], CENT)
        if not any(isclose(row["amount"], each, abs_tol=tolerance) for each in listed):
            yield row


def _as_violation(row: Row) -> Row:
    """Return a new finding as a violation. A soft limit may be relaxed, but not in silence."""
    if row["kind"] == "violation":
        return row
    return row | {"kind": "violation", "rule": f"{row['rule']}, relaxed but not reported"}


def _failure_message(violations: pl.DataFrame) -> str:
    first, others = violations.row(0, named=True), violations.height - 1
    where = "" if first["plant"] == STUDY else f" at {first['plant']}"
    return (
        f"The result does not agree with the inputs, and must not be used. The check of "
        f'"{first["rule"]}"{where} fails by {first["amount"]:,.6g} ({first["measure"]})'
        + (f", and the findings list {others:,} more." if others else ".")
    )
