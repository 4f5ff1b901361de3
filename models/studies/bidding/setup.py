"""The case of a bidding study, from its keys and the stored prices."""

from dataclasses import replace

import numpy as np

from tailrace.aliases import Tables
from tailrace.errors import InputError, StudyError
from tailrace.models.audit.bidding import BiddingRules
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.keys import Inputs
from tailrace.models.portfolio.contracts import signed_blocks
from tailrace.models.portfolio.scenarios import combine_scenarios, draw_inflows, draw_prices
from tailrace.models.portfolio.size import check_tables_of_scenarios
from tailrace.models.setup.plants import specs_by_id
from tailrace.models.studies.bidding.equivalent_units import equivalent_unit_notes
from tailrace.models.studies.bidding.keys import BiddingKeys
from tailrace.models.studies.bidding.model import Case
from tailrace.models.studies.bidding.tree import reduce_to_tree
from tailrace.transforms.curves.bands import volume_bands
from tailrace.transforms.curves.plants import build_plants

# More branches describe the prices better, but the MILP grows with each day-ahead node.
DEFAULT_BRANCHES = [5, 2, 2]


def set_up_case(keys: BiddingKeys, inputs: Inputs) -> Case:
    notes: list[str] = []
    if not keys.scenarios.branches:  # A tree has fewer paths than the table.
        check_tables_of_scenarios(keys, inputs.tables)
    prices, currency = draw_prices(keys, inputs, "days", notes)
    if keys.adjustment_slope is not None:
        if "adjustment_price" not in prices.values:
            raise StudyError("there is no adjustment price for it to move", ("adjustment_slope",))
        slope = np.full_like(prices.values["price"], keys.adjustment_slope)
        prices = replace(prices, values={**prices.values, "adjustment_slope": slope})
    spec, drawn = keys.scenarios, len(prices.names)
    if branches := spec.branches or (DEFAULT_BRANCHES if keys.price and not spec.count else None):
        prices = reduce_to_tree(prices, branches, spec.seed)
        notes.append(
            f"{drawn} paths of price are reduced to a tree of {len(prices.names)}, with "
            f"scenarios.branches = {branches}."
        )
    inflows = draw_inflows(keys, inputs, False, notes)
    scenarios = combine_scenarios(keys, inputs, prices, inflows, currency, notes)
    cascade, notes = scenarios.setup.cascade, scenarios.setup.notes
    rules = _plant_rules(keys, cascade, inputs.tables)
    if rules.bands:
        notes += equivalent_unit_notes(cascade.plants, rules.bands)
    elif any(m.consumption_mw for p in cascade.plants for u in p.units for m in u.rules.modes):
        notes.append("The power that units draw in idle states is neither bought nor charged.")
    for plant, limited, initial in zip(
        cascade.plants, rules.has_ramp, rules.initial_mw, strict=True
    ):
        if np.isnan(initial) and limited:
            notes.append(
                f"Plant {plant.label} is running and has no initial_power_mw, so its ramp limit "
                "does not apply to the first period."
            )
    if rules.regulation_mw.any() != ("regulation_price" in prices.values):
        notes.append("No regulation is sold, since that needs both a price and regulation_pct.")
    signed = signed_blocks(inputs.tables["contracts"], cascade.horizon)
    return Case(scenarios, rules, signed, keys.alpha)


def _plant_rules(keys: BiddingKeys, cascade: Cascade, tables: Tables) -> BiddingRules:
    """Return each plant's regulation band, ramp limits, initial power and power curves."""
    specs, rows = specs_by_id(build_plants(tables), keys), []
    for plant in cascade.plants:
        stated = specs[plant.plant].model_dump(exclude_none=True)
        running = any(unit.initially_on for unit in plant.units)
        if stated.get("initial_power_mw", 0) > plant.capacity_mw:
            cause = f"plant {plant.label} has only {plant.capacity_mw:g} MW"
            raise StudyError(cause, ("plant", plant.plant, "initial_power_mw"))
        band = stated.get("regulation_max_mw", keys.regulation_pct / 100 * plant.capacity_mw)
        initial = stated.get("initial_power_mw", np.nan if running else 0)
        ramp = stated.get("power_ramp_mw_per_h", np.inf)
        up, down = (stated.get(f"power_ramp_{way}_mw_per_h", ramp) for way in ("up", "down"))
        rows.append((band, up, down, initial))
    curves, generating = tables["power_curves"], [plant for plant in cascade.plants if plant.units]
    bands = {
        plant.plant: volume_bands(curves.filter(plant=plant.plant), plant.label)
        for plant in generating
        if plant.plant in curves["plant"]
    }
    if bands and (without := [p.label for p in generating if p.plant not in bands]):
        raise InputError(f"power_curves has other plants of this study, but not {without[0]}")
    regulation_mw, ramp_up, ramp_down, initial_mw = np.array(rows, float).T
    return BiddingRules(
        regulation_mw, ramp_up, ramp_down, initial_mw, keys.power_profile == "ramped", bands
    )
