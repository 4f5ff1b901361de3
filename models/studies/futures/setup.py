"""Build a futures case from the study's keys and the system's tables."""

from dataclasses import replace

import polars as pl

from tailrace.errors import StudyError
from tailrace.models.case.keys import Inputs
from tailrace.models.portfolio.contracts import offered_blocks, signed_blocks
from tailrace.models.portfolio.scenarios import combine_scenarios, draw_inflows, draw_prices
from tailrace.models.portfolio.size import check_tables_of_scenarios
from tailrace.models.portfolio.unit_rules import UNIT_RULES, ignored_rule_notes
from tailrace.models.studies.futures.keys import FuturesKeys
from tailrace.models.studies.futures.min_generation import min_generation_limits
from tailrace.models.studies.futures.model import Case

# The firmness of each limit under `soft_limits`.
SOFT_FIRMNESS = (
    pl.when(pl.col("rule") == "end volume")
    .then(pl.lit("target"))
    .when(pl.col("quantity").str.contains("_m3s|_mw"))
    .then(pl.lit("soft"))
    .otherwise("firmness")
)


def set_up(study: FuturesKeys, inputs: Inputs) -> Case:
    """Return the study's scenarios, with the contracts on offer and those already signed."""
    notes: list[str] = []
    check_tables_of_scenarios(study, inputs.tables)
    prices, currency = draw_prices(study, inputs, "years", notes)
    inflows = draw_inflows(study, inputs, history=True, notes=notes)
    scenarios = combine_scenarios(study, inputs, prices, inflows, currency, notes)
    setup, cascade, contracts = scenarios.setup, scenarios.setup.cascade, inputs.tables["contracts"]
    if any(plant.spills_only_when_full for plant in cascade.plants):
        cause = 'a futures study cannot apply spill = "when-full", since its operation is an LP'
        raise StudyError(cause, ("spill",))
    limits = pl.concat([cascade.limits, min_generation_limits(setup)])
    if study.soft_limits:
        limits = limits.with_columns(firmness=SOFT_FIRMNESS)
    scenarios = replace(scenarios, setup=replace(setup, cascade=replace(cascade, limits=limits)))
    setup.notes.extend(ignored_rule_notes(cascade.plants, UNIT_RULES, "Units are not committed"))
    offered = offered_blocks(contracts, cascade.horizon, setup.notes)
    if offered.rows.is_empty():
        setup.notes.append("No contract is on offer, so every point has the same plan.")
    signed = signed_blocks(contracts, cascade.horizon)
    return Case(scenarios, offered, signed, study.alpha, study.pool_purchases)
