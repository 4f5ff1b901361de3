"""Build `Plant` objects from a system's tables."""

import unicodedata
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
import polars as pl
from numpy.polynomial.polynomial import polyval

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, did_you_mean
from tailrace.transforms.curves.efficiency import HillGrid, HillPolynomial, Polyline, QuadraticLoss
from tailrace.transforms.curves.level_volume import LevelVolume
from tailrace.transforms.curves.physics import Lateral, Plant, Unit
from tailrace.transforms.curves.tailrace import Tailrace
from tailrace.warehouse.schemas.curves import LATERAL_FLOWS
from tailrace.warehouse.schemas.system import DEGREES

UNIT_TABLES = ("hill_charts", "hill_polynomials", "generator_curves")
PLANT_TABLES = ("units", "level_volume", "tailrace_curves", "lateral_flows", *UNIT_TABLES)
# The specific productivity at about 92% efficiency. It converts a constant productivity to a head,
# and gives first estimates for a plant whose units all have hill charts.
TYPICAL_MW_PER_M3S_M = 0.009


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
    for row in tables["plants"].iter_rows(named=True):
        if row.get("constant_head") and not plants[row["plant"]].level_volume:
            for above in [p for p in plants.values() if p.downstream == row["plant"]]:
                note = (
                    f"The tailrace of plant {above.label} depends on the level of plant "
                    f"{row['plant']}, which has a constant head and no real level. Give that "
                    "plant rows in level_volume."
                )
                if above.tailrace.drowned:
                    plants[above.plant] = replace(above, notes=(*above.notes, note))
    return plants


def normalise_name(text: str) -> str:
    """Return a plant's name in lower case, with no accents and with single spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def has_constant_head(plant: Row) -> bool:
    """Return whether a row of `plants` was given as a constant head or productivity."""
    if (stated := plant.get("constant_head")) is not None:
        return bool(stated)
    # An earlier release did not record it, but stored a flat forebay above a tailrace at 0 m.
    is_flat = not any(plant[f"forebay_a{degree}"] for degree in DEGREES[1:])
    return bool(plant["forebay_a0"] and is_flat and plant["tailrace_m"] == 0)


def extreme_levels_m(plant: Row, tables: Tables) -> tuple[float, float]:
    """Return a plant's highest forebay and lowest tailrace, from its own rows of the tables."""
    table, full = _level_volume(tables), plant["volume_max_hm3"]
    forebay = table.level_m(full) if table else polyval(full, _forebay_terms(plant))
    return float(forebay), min(float(f.level_m(0)) for f in _tailrace(plant, tables).families)


def units_without_chart(plant: Row, tables: Tables) -> list[str]:
    """Return the ids of a plant's units that have no hill chart or hill polynomial."""
    own = {n: tables[n].filter(plant=plant["plant"]) for n in PLANT_TABLES if n in tables}
    rows = _unit_rows(plant, {name: frame for name, frame in own.items() if frame.height})
    return [
        row["unit"]
        for row in rows
        if all(_rows_for(row["unit"], own.get(name)) is None for name in UNIT_TABLES[:2])
    ]


def _level_volume(tables: Tables) -> LevelVolume | None:
    if "level_volume" not in tables:
        return None
    points = tables["level_volume"].sort("volume_hm3")
    return LevelVolume(tuple(points["volume_hm3"]), tuple(points["level_m"]))


def _forebay_terms(row: Row) -> tuple[float, ...]:
    return tuple(row[f"forebay_a{degree}"] for degree in DEGREES)


def _has_rating_table(tables: Tables) -> bool:
    return "tailrace_curves" in tables and tables["tailrace_curves"]["a0"].has_nulls()


def _tailrace(row: Row, tables: Tables) -> Tailrace:
    if "tailrace_curves" not in tables:
        return Tailrace.constant(row["tailrace_m"])
    build = Tailrace.from_points if _has_rating_table(tables) else Tailrace.from_segments
    return build(tables["tailrace_curves"])


def _notes(row: Row, tables: Tables) -> Iterator[str]:
    """Yield a warning for each curve of a plant that is not used as its user may expect."""
    name, table = row["plant"], _level_volume(tables)
    if not has_constant_head(row):
        if table and row["forebay_a0"] is not None:
            volumes = np.linspace(row["volume_min_hm3"], row["volume_max_hm3"])
            apart_m = abs(table.level_m(volumes) - polyval(volumes, _forebay_terms(row))).max()
            yield (
                f"Plant {name} has both a forebay polynomial and rows in level_volume, which "
                f"differ by up to {apart_m:.2f} m. The rows are used."
            )
        return
    effects = ["level_volume gives its levels but does not change its power"] if table else []
    if "tailrace_curves" in tables and (table or _has_rating_table(tables)):
        effects.append("its rows of tailrace_curves are not used")
    elif "tailrace_curves" in tables and row.get("constant_head"):
        effects.append("its tailrace polynomial is subtracted from that head")
    if effects:
        needs = ["productivity_mw_per_m3s_m or hill charts"]
        needs += [] if table else ["rows in level_volume"]
        needs += [] if "tailrace_curves" in tables else ["tailrace_m or rows in tailrace_curves"]
        yield (
            f"Plant {name} has a constant head or productivity, so {', and '.join(effects)}. For a "
            f"head that varies, leave out head_m and productivity_mw_per_m3s, and give "
            f"{', and '.join(needs)}."
        )
    if row.get("constant_head") and tables.keys() & UNIT_TABLES[:2]:
        yield (
            f"The hill charts of plant {name} are read at a constant head of "
            f"{row['forebay_a0']:.1f} m, and replace its productivity."
        )


def _plant(row: Row, tables: Tables) -> Plant:
    table, tailrace = _level_volume(tables), _tailrace(row, tables)
    explicit_drowning = bool(row.get("explicit_drowning") and row["downstream"])
    # A constant head is stored as levels above 0 m, which must not be mixed with real levels.
    keeps_head = has_constant_head(row) and bool(table or _has_rating_table(tables))
    if keeps_head:
        tailrace, explicit_drowning = Tailrace.constant(0.0), False
    if row["productivity_mw_per_m3s_m"] is None:
        row = row | {"productivity_mw_per_m3s_m": TYPICAL_MW_PER_M3S_M}
    flows = tables.get("lateral_flows", LATERAL_FLOWS.empty())["kind", "site", "factor"].rows()
    factors = {kind: factor for kind, site, factor in flows if site is None}
    return Plant(
        **_fields_of(Plant, row),
        forebay_terms=() if table else _forebay_terms(row),
        level_volume=table,
        constant_head_m=row["forebay_a0"] if keeps_head else None,
        notes=tuple(_notes(row, tables)),
        tailrace=replace(tailrace, explicit_drowning=explicit_drowning),
        units=_units(row, tables) if row["productivity_mw_per_m3s_m"] else (),
        laterals=tuple(Lateral(kind, site, factor) for kind, site, factor in flows if site),
        turbined_factor=factors.get("turbined", 1.0),
        spilled_factor=factors.get("spilled", 1.0),
        conduit_loss=_quadratic_loss(row.get("conduit_loss_m_per_m3s2")),
    )


def _unit_rows(plant: Row, tables: Tables) -> list[Row]:
    if "units" in tables:
        return tables["units"].to_dicts()
    return [{"unit": "1", "power_max_mw": plant["capacity_mw"]}] if plant["capacity_mw"] else []


def _units(plant: Row, tables: Tables) -> tuple[Unit, ...]:
    rows = _unit_rows(plant, tables)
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
