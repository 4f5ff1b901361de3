"""The result of a robust study."""

from dataclasses import replace

import polars as pl

from tailrace.models.case.result import Result, figures_frame, notes_frame
from tailrace.models.scheduling.status import make_result
from tailrace.models.studies.commitment.model import Case
from tailrace.models.studies.robust.decomposition import RobustSolution
from tailrace.models.studies.robust.evaluation import Comparison
from tailrace.models.studies.robust.model import TwoStageModel


def bound_note(model: TwoStageModel) -> str:
    """Return what the objective and the bound of a robust run are bounds of."""
    curves = (
        "whose production is linear and exact"
        if model.is_exact
        else "whose production curves are linearised once, around the forecast's relaxed dispatch"
    )
    limit = "" if model.is_exact else " Neither is proved on the exact curves."
    return (
        "The bound and the objective enclose the best worst-case cost, penalties included, of the "
        f"two-stage model, {curves}.{limit}"
    )


def robust_result(
    case: Case, found: RobustSolution, comparison: Comparison, forecast: Result, worst: Result
) -> Result:
    """Return the result, given the audited dispatch at the forecast and at the worst wind."""
    dispatches = {"the forecast": forecast, "the worst wind": worst}
    notes = [note for each in (forecast, worst) for note in each.tables["run_notes"]["note"]]
    causes = [f"The dispatch for {n}: {d.message}" for n, d in dispatches.items() if d.message]
    tables = comparison.tables() | {"run_notes": notes_frame([*notes, *causes, *comparison.notes])}
    if forecast.objective is None or worst.objective is None or found.worst is None:
        message = "No dispatch of the robust commitment was found on the exact production curves."
        return Result("failed", tables, message="\n".join([message, *causes]))
    tables, wind = _as_scenarios(forecast, worst) | tables, comparison.wind
    figures = [
        ("audited cost at the forecast", forecast.objective, case.currency or "money"),
        ("audited cost at the worst wind", worst.objective, case.currency or "money"),
    ]
    tables["run_figures"] = pl.concat([figures_frame(figures), tables["run_figures"]])
    tables["wind_set"] = case.grid.horizon.rows(
        {"unit": wind.farms},
        forecast_mw=wind.forecast_mw,
        lowest_mw=wind.lowest_mw,
        highest_mw=wind.highest_mw,
        worst_mw=wind.at(found.worst.low),
    ).drop("scenario")
    passes, gap = "failed" not in (forecast.status, worst.status), found.upper - found.lower
    return replace(
        make_result(found.upper, gap, comparison.keys.solver, maximised=False, passes_audit=passes),
        tables=tables,
        violations=(forecast.violations or 0) + (worst.violations or 0),
        power_error_pct=max(forecast.power_error_pct or 0, worst.power_error_pct or 0),
    )


def _as_scenarios(forecast: Result, worst: Result) -> dict[str, pl.DataFrame]:
    """Return the tables of the two dispatches, as the scenarios `forecast` and `worst`."""
    tables = dict(forecast.tables)
    for name, frame in forecast.tables.items():
        if "scenario" in frame.columns:
            parts = {"forecast": frame, "worst": worst.tables[name]}
            named = (rows.with_columns(scenario=pl.lit(label)) for label, rows in parts.items())
            tables[name] = pl.concat(named, how="diagonal_relaxed")
        elif name == "findings":
            tables[name] = pl.concat([frame, worst.tables[name]])
    return tables
