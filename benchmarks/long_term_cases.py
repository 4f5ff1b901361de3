"""The paper's long-term cases on a NEWAVE deck, and an optimum found without DP."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import minimize

from benchmarks.inputs import ingested
from tailrace.models.case.keys import Inputs
from tailrace.models.studies.long_term.model import Case
from tailrace.transforms.curves.physics import Point
from tailrace.warehouse.schemas import TABLES

# Rodrigues et al. (2012), tables 1 to 4: id, minimum and maximum turbined flow and volume, nominal
# power, productivity and mean tailrace. Tucuruí's units cannot give the paper's own results, so
# it keeps the cadastre's, and the demand that those results imply.
PAPER = {
    "Emborcação": ("24", 100, 894, 4669, 17192, 1192, 0.008731, 521.9),
    "Sobradinho": ("169", 1300, 3833, 5447, 34116, 1005.9, 0.009025, 362.5),
    "Tucuruí": ("275", 2000, None, 13487, 45500, 8370, 0.008382, 8.7),
    "Foz do Areia": ("74", 79, 1173, 1974, 5779, 1676, 0.009025, 601.7),
}
# Mean hydro MW of a separate model of the same cases.
REFERENCE_MW = {
    ("Emborcação", 1952): 499.5,
    ("Emborcação", 1981): 837.5,
    ("Sobradinho", 1952): 593.3,
    ("Sobradinho", 1981): 857.9,
    ("Foz do Areia", 1952): 592.7,
    ("Foz do Areia", 1981): 438.6,
}


def read_deck(data: Path) -> Inputs:
    return ingested(data / "cepel" / "newave-2018-01")


def thermal(demand_mw: float, shape: str = "quadratic") -> dict[str, Any]:
    """Return a synthetic merit order of ten even steps, whose cost is close to a pure square."""
    steps = [[demand_mw / 10, 50.0 + 100 * n] for n in range(10)]
    return {"merit_order": steps, "deficit_cost": 4000, "currency": "BRL", "shape": shape}


def paper_case(deck: Inputs, name: str, year: int) -> tuple[dict[str, Any], Inputs]:
    """Return keys and inputs for May to April, full at both ends, demanding the nominal power."""
    plant, min_flow, max_flow, empty, full, demand, productivity, tailrace_m = PAPER[name]
    tables = dict(deck.tables)
    tables["plants"] = (
        tables["plants"]
        .filter(plant=plant)
        .with_columns(
            downstream=pl.lit(None, pl.String),
            volume_min_hm3=float(empty),
            volume_max_hm3=float(full),
            initial_volume_hm3=float(full),
            outflow_min_m3s=float(min_flow),
            productivity_mw_per_m3s_m=productivity,
            tailrace_m=tailrace_m,
        )
    )
    tables["tailrace_curves"] = tables["tailrace_curves"].clear()
    if max_flow:
        unit = {"system": "case", "plant": plant, "unit": "1", "power_max_mw": demand}
        tables["units"] = TABLES["units"].from_rows([unit | {"flow_max_m3s": max_flow}])
    above, links = {plant}, deck.tables["plants"].select("plant", "downstream").rows()
    for _ in links:
        above |= {upper for upper, lower in links if lower in above}
    flows = tables["inflows"].filter(pl.col("site").is_in(above))
    natural = flows.group_by("start", "hours").agg(pl.sum("flow_m3s"))
    tables["inflows"] = natural.with_columns(site=pl.lit(plant))
    keys = {
        "start": f"{year}-05-01",
        "demand_mw": demand,
        "thermal": thermal(demand),
        "plant": {plant: {"end_volume_hm3": full}},
    }
    return keys, replace(deck, tables=tables)


def optimum(case: Case, inflow_m3s: np.ndarray) -> float:
    """Return the minimum cost of the whole horizon as one nonlinear programme, by SLSQP.

    Its variables are the end volumes, the turbined flows and the thermal cost of each month. It
    takes the case's data, and none of the code that operates it.
    """
    plants, bounds, hours = case.plants, case.bounds, case.hours
    (months, count), stores = inflow_m3s.shape, case.reservoirs
    initial = np.array([plant.initial_volume_hm3 for plant in plants])
    full_flow = np.array([p.max_turbined_m3s(Point(p.volume_max_hm3)) for p in plants])
    flow_scale = np.maximum(full_flow, 1)
    cost_scale = float(case.thermal.cost(case.demand_mw.max()))
    split = np.cumsum([months * len(stores), months * count])

    def margins(x: np.ndarray) -> np.ndarray:
        """Return the constraints' values, which must not be negative, for each row of `x`."""
        fill, flow, cost = np.split(x, split, axis=1)
        volume = np.tile(initial, (len(x), months + 1, 1))
        volume[:, 1:, stores] = case.empty_hm3 + case.useful_hm3 * fill.reshape(len(x), months, -1)
        turbined = flow.reshape(len(x), months, count) * flow_scale
        outflow = (inflow_m3s - np.diff(volume, axis=1) / 0.0036 / hours[:, None]) @ case.routing
        mean, hydro = (volume[:, 1:] + volume[:, :-1]) / 2, 0.0
        rows = [((outflow - low) / flow_scale) for low in (turbined, bounds.outflow_min_m3s)]
        for n, plant in enumerate(plants):
            level = case.fixed_downstream_levels_m.get(plant.plant, np.nan)
            if (below := case.position.get(plant.downstream)) is not None:
                level = plants[below].forebay_m(mean[..., below])
            at = Point(mean[..., n], turbined[..., n], outflow[..., n] - turbined[..., n], level)
            head = plant.net_head_m(at)
            max_flow = sum(plant.unit_max_flow_m3s(unit, head) for unit in plant.units)
            rows.append((max_flow - turbined[..., n]) / flow_scale[n])
            hydro = hydro + plant.power_mw(at)
        rest, costs = case.demand_mw - hydro, case.thermal
        if hasattr(costs, "edges_mw"):
            steps = zip(costs.edges_mw, costs.cost_per_mwh, strict=False)
            lines = [costs.cost(edge) + slope * (rest - edge) for edge, slope in steps]
        else:
            lines = [costs.cost(np.maximum(rest, 0))]
        rows += [cost - line / cost_scale for line in lines]
        return np.hstack([row.reshape(len(x), -1) for row in rows])

    def jacobian(x: np.ndarray) -> np.ndarray:
        step = 1e-6 * np.eye(len(x))
        return ((margins(x + step) - margins(x - step)) / 2e-6).T

    min_hm3 = bounds.volume_min_hm3.copy()
    min_hm3[-1] = np.maximum(min_hm3[-1], bounds.end_volume_hm3)
    low, high = (case.fill(v[:, stores].T).T.ravel() for v in (min_hm3, bounds.volume_max_hm3))
    others = months * count + months
    prices = np.append(np.zeros(split[1]), hours / hours.mean())
    found = minimize(
        lambda x: prices @ x,
        np.append(np.tile(case.fill(case.initial_hm3), months), np.full(others, 0.3)),
        jac=lambda _: prices,
        method="SLSQP",
        bounds=[*zip(low, high, strict=True), *[(0, None)] * others],
        constraints={"type": "ineq", "fun": lambda x: margins(x[None])[0], "jac": jacobian},
        options={"maxiter": 600, "ftol": 1e-9},
    )
    if margins(found.x[None]).min() < -1e-6:
        raise RuntimeError(f"the nonlinear programme found no feasible point: {found.message}")
    return float(found.fun * cost_scale * hours.mean())
