"""Build `Plant` objects from a system's tables."""

from dataclasses import fields, replace

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, did_you_mean
from tailrace.transforms.curves.efficiency import HillGrid, HillPolynomial, Polyline, QuadraticLoss
from tailrace.transforms.curves.physics import Lateral, Plant, Unit
from tailrace.transforms.curves.tailrace import Tailrace
from tailrace.warehouse.schemas.curves import LATERAL_FLOWS
from tailrace.warehouse.schemas.system import DEGREES

UNIT_TABLES = ("hill_charts", "hill_polynomials", "generator_curves")
PLANT_TABLES = ("units", "tailrace_curves", "lateral_flows", *UNIT_TABLES)


def build_plants(tables: Tables) -> dict[str, Plant]:
    """Return one system's plants by id. Only the table `plants` is required."""
    by_plant: dict[str, dict[str, pl.DataFrame]] = {}
    for name in (name for name in PLANT_TABLES if name in tables):
        for (plant,), rows in tables[name].partition_by("plant", as_dict=True).items():
            by_plant.setdefault(plant, {})[name] = rows
    plants = {
        row["plant"]: _plant(row, by_plant.get(row["plant"], {}))
        for row in tables["plants"].iter_rows(named=True)
    }
    for plant in plants.values():
        for flow in (f for f in plant.laterals if f.kind == "outflow" and f.source not in plants):
            raise InputError(
                f"lateral_flows: plant '{plant.plant}' takes the outflow of '{flow.source}', which "
                f"is not a plant.{did_you_mean(flow.source, plants)}"
            )
    return plants


def _plant(row: Row, tables: Tables) -> Plant:
    tailrace = (
        Tailrace.from_segments(tables["tailrace_curves"])
        if "tailrace_curves" in tables
        else Tailrace.constant(row["tailrace_m"])
    )
    explicit_drowning = bool(row.get("explicit_drowning") and row["downstream"])
    flows = tables.get("lateral_flows", LATERAL_FLOWS.empty())["kind", "site", "factor"].rows()
    factors = {kind: factor for kind, site, factor in flows if site is None}
    return Plant(
        **_fields_of(Plant, row),
        forebay_terms=tuple(row[f"forebay_a{degree}"] for degree in DEGREES),
        tailrace=replace(tailrace, explicit_drowning=explicit_drowning),
        units=_units(row, tables) if row["productivity_mw_per_m3s_m"] else (),
        laterals=tuple(Lateral(kind, site, factor) for kind, site, factor in flows if site),
        turbined_factor=factors.get("turbined", 1.0),
        spilled_factor=factors.get("spilled", 1.0),
        conduit_loss=_quadratic_loss(row.get("conduit_loss_m_per_m3s2")),
    )


def _units(plant: Row, tables: Tables) -> tuple[Unit, ...]:
    if "units" in tables:
        rows = tables["units"].to_dicts()
    else:
        rows = [{"unit": "1", "power_max_mw": plant["capacity_mw"]}] if plant["capacity_mw"] else []
    curves = {name: tables[name] for name in UNIT_TABLES if name in tables}
    known = sorted({name for row in rows for name in _unit_and_set(row["unit"])})
    for table, frame in curves.items():
        for name in sorted({*frame["unit"].drop_nulls()} - {*known}):
            hint = did_you_mean(name, known)
            raise InputError(f"{table}: plant '{plant['plant']}' has no unit '{name}'.{hint}")
    return tuple(_unit(plant["plant"], row, curves) for row in rows)


def _unit(plant: str, row: Row, curves: Tables) -> Unit:
    grid, terms, generator = (_rows_for(row["unit"], curves.get(name)) for name in UNIT_TABLES)
    where = f"unit '{row['unit']}' of plant '{plant}'"
    if grid is not None and terms is not None:
        raise InputError(f"{where} is in both hill_charts and hill_polynomials; keep one")
    if generator is not None and grid is None and terms is None:
        raise InputError(
            f"{where} is in generator_curves but has no hill chart, and a plant's constant "
            "productivity already includes the generator's efficiency"
        )
    unit = Unit(
        **_fields_of(Unit, row), penstock_loss=_quadratic_loss(row.get("penstock_loss_m_per_m3s2"))
    )
    if grid is not None:
        lines = grid.group_by("net_head_m").agg("turbined_m3s", "efficiency").sort("net_head_m")
        efficiencies = tuple(Polyline.through(flows, values) for _, flows, values in lines.rows())
        unit = replace(unit, productivity=HillGrid(tuple(lines["net_head_m"]), efficiencies))
    if terms is not None:
        ordered = sorted(terms.select("flow_degree", "head_degree", "coefficient").rows())
        unit = replace(unit, productivity=HillPolynomial(tuple(ordered)))
    if generator is not None:
        shaft_mw = generator["output_mw"] / generator["efficiency"]
        unit = replace(unit, generator=Polyline.through(shaft_mw, generator["efficiency"]))
    return unit


def _unit_and_set(unit: str) -> tuple[str, str]:
    """Return a unit's id and the id of its set: 2-1 and 2-2 both belong to set 2."""
    return unit, unit.rsplit("-", 1)[0]


def _rows_for(unit: str, rows: pl.DataFrame | None) -> pl.DataFrame | None:
    """Return the unit's own rows, or else its set's, or else the rows for all units."""
    if rows is None:
        return None
    matches = (rows.filter(pl.col("unit").eq_missing(key)) for key in (*_unit_and_set(unit), None))
    return next((match for match in matches if match.height), None)


def _quadratic_loss(m_per_m3s2: float | None) -> QuadraticLoss | None:
    return QuadraticLoss(m_per_m3s2) if m_per_m3s2 else None


def _fields_of(record: type[Plant | Unit], row: Row) -> Row:
    return {field.name: row[field.name] for field in fields(record) if field.name in row}
