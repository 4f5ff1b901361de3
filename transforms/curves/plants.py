"""From a system's tables to its plants."""

from collections.abc import Iterable
from dataclasses import fields, replace

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, suggest
from tailrace.transforms.curves.efficiency import Friction, HillGrid, HillPolynomial, Line
from tailrace.transforms.curves.physics import Lateral, Plant, Unit
from tailrace.transforms.curves.tailrace import Tailrace
from tailrace.warehouse.schemas.system import DEGREES

OF_UNITS = ("hill_charts", "hill_polynomials", "generator_curves")
OF_PLANTS = ("units", "tailrace_curves", "lateral_flows", *OF_UNITS)


def plants_of(tables: Tables) -> dict[str, Plant]:
    """One system's plants by id. Every table but `plants` may be missing."""
    parts: dict[str, dict[str, pl.DataFrame]] = {}
    for name in (name for name in OF_PLANTS if name in tables):
        for (plant,), rows in tables[name].partition_by("plant", as_dict=True).items():
            parts.setdefault(plant, {})[name] = rows
    plants = {
        row["plant"]: _plant(row, parts.get(row["plant"], {}))
        for row in tables["plants"].iter_rows(named=True)
    }
    for plant in plants.values():
        for flow in (f for f in plant.laterals if f.kind == "outflow" and f.source not in plants):
            raise InputError(
                f"lateral_flows: plant '{plant.plant}' takes the outflow of '{flow.source}', which "
                f"is not a plant.{suggest(flow.source, plants)}"
            )
    return plants


def _plant(row: Row, own: Tables) -> Plant:
    tailrace = (
        Tailrace.from_segments(own["tailrace_curves"])
        if "tailrace_curves" in own
        else Tailrace.constant(row["tailrace_m"])
    )
    floored = bool(row.get("explicit_drowning") and row["downstream"])
    flows = (
        own["lateral_flows"].select("kind", "site", "factor").rows()
        if "lateral_flows" in own
        else []
    )
    factors = {kind: factor for kind, site, factor in flows if site is None}
    return Plant(
        **_fields_of(Plant, row),
        forebay_terms=tuple(row[f"forebay_a{degree}"] for degree in DEGREES),
        tailrace=replace(tailrace, floored=floored),
        units=_units(row, own) if row["productivity_mw_per_m3s_m"] else (),
        laterals=tuple(Lateral(kind, site, factor) for kind, site, factor in flows if site),
        turbined_factor=factors.get("turbined", 1.0),
        spilled_factor=factors.get("spilled", 1.0),
        conduit_loss=_friction(row.get("conduit_loss_m_per_m3s2")),
    )


def _units(plant: Row, own: Tables) -> tuple[Unit, ...]:
    if "units" in own:
        rows = own["units"].to_dicts()
    else:
        rows = [{"unit": "1", "power_max_mw": plant["capacity_mw"]}] if plant["capacity_mw"] else []
    curves = {name: own[name] for name in OF_UNITS if name in own}
    for name, frame in curves.items():
        _check_names(plant["plant"], name, frame["unit"], (row["unit"] for row in rows))
    return tuple(_unit(plant["plant"], row, curves) for row in rows)


def _unit(plant: str, row: Row, curves: Tables) -> Unit:
    grid, terms, generator = (_rows_for(row["unit"], curves.get(name)) for name in OF_UNITS)
    where = f"unit '{row['unit']}' of plant '{plant}'"
    if grid is not None and terms is not None:
        raise InputError(f"{where} is in both hill_charts and hill_polynomials; keep one")
    if generator is not None and grid is None and terms is None:
        raise InputError(
            f"{where} is in generator_curves but has no hill chart, and a plant's constant "
            "productivity already counts the generator"
        )
    unit = Unit(
        **_fields_of(Unit, row), penstock_loss=_friction(row.get("penstock_loss_m_per_m3s2"))
    )
    if grid is not None:
        lines = grid.group_by("net_head_m").agg("turbined_m3s", "efficiency").sort("net_head_m")
        efficiencies = tuple(Line.through(flows, values) for _, flows, values in lines.rows())
        unit = replace(unit, productivity=HillGrid(tuple(lines["net_head_m"]), efficiencies))
    if terms is not None:
        ordered = sorted(terms.select("flow_degree", "head_degree", "coefficient").rows())
        unit = replace(unit, productivity=HillPolynomial(tuple(ordered)))
    if generator is not None:
        shaft_mw = generator["output_mw"] / generator["efficiency"]
        unit = replace(unit, generator=Line.through(shaft_mw, generator["efficiency"]))
    return unit


def _names(unit: str) -> tuple[str, str]:
    """A unit's id, and that of its set: 2-1 and 2-2 are both of set 2."""
    return unit, unit.rsplit("-", 1)[0]


def _rows_for(unit: str, rows: pl.DataFrame | None) -> pl.DataFrame | None:
    """The unit's own rows, else its set's, else those for every unit."""
    if rows is None:
        return None
    matches = (rows.filter(pl.col("unit").eq_missing(name)) for name in (*_names(unit), None))
    return next((match for match in matches if match.height), None)


def _check_names(plant: str, table: str, named: pl.Series, units: Iterable[str]) -> None:
    known = sorted({name for unit in units for name in _names(unit)})
    for name in sorted({*named.drop_nulls()} - {*known}):
        raise InputError(f"{table}: plant '{plant}' has no unit '{name}'.{suggest(name, known)}")


def _friction(m_per_m3s2: float | None) -> Friction | None:
    return Friction(m_per_m3s2) if m_per_m3s2 else None


def _fields_of(record: type[Plant | Unit], row: Row) -> Row:
    return {field.name: row[field.name] for field in fields(record) if field.name in row}
