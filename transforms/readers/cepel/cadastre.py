"""A plant of the CEPEL cadastre, open to a deck's overrides, and its rows in our tables."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.cepel.records import Record
from tailrace.transforms.readers.links import refuse_loops

TURBINES = {2: "kaplan", 3: "pelton"}
LOSS_IN_PERCENT = 1
MAX_UNITS = 999


@dataclass
class UnitSet:
    units: int
    power_mw: float
    flow_m3s: float
    head_m: float


@dataclass
class Entry:
    code: int
    name: str
    origin: Row
    station: int
    downstream: int
    volume_min_hm3: float
    volume_max_hm3: float
    forebay: list[float]
    productivity: float
    loss: float
    loss_type: int
    mean_tailrace_m: float
    spill_raises_tailrace: bool
    turbine_type: int
    set_count: int
    sets: list[UnitSet]
    family_count: int
    family_levels_m: list[float]
    families: list[list[float]]
    outflow_min_m3s: float | None = None
    diverts_to: int = 0
    area_km2: tuple[float, ...] = (0.0,)  # a polynomial of the level
    evaporation_mm: tuple[float, ...] = (0.0,) * 12

    def volume_at(self, useful_pct: float) -> float:
        share = useful_pct / 100
        return (1 - share) * self.volume_min_hm3 + share * self.volume_max_hm3

    def plant_row(self) -> Row:
        loss = "head_loss_pct" if self.loss_type == LOSS_IN_PERCENT else "head_loss_m"
        return {
            **self.origin,
            "plant": str(self.code),
            "name": self.name,
            "volume_min_hm3": self.volume_min_hm3,
            "volume_max_hm3": self.volume_max_hm3,
            "capacity_mw": sum(s.units * s.power_mw for s in self.sets[: self.set_count]),
            "productivity_mw_per_m3s_m": self.productivity,
            **{f"forebay_a{degree}": term for degree, term in enumerate(self.forebay)},
            "tailrace_m": self.mean_tailrace_m,
            loss: self.loss,
            "spill_raises_tailrace": self.spill_raises_tailrace,
            "outflow_min_m3s": self.outflow_min_m3s,
        }

    def unit_rows(self) -> list[Row]:
        return [
            {
                **self.origin,
                "plant": str(self.code),
                "unit": f"{set_number}-{unit}",
                "power_max_mw": machines.power_mw,
                "flow_max_m3s": machines.flow_m3s or None,
                "nominal_head_m": machines.head_m or None,
                "turbine": TURBINES.get(self.turbine_type, "francis"),
            }
            for set_number, machines in enumerate(self.sets[: self.set_count], start=1)
            for unit in range(1, machines.units + 1)
            if machines.power_mw
        ]

    def tailrace_rows(self) -> list[Row]:
        nominal_flow = sum(s.units * s.flow_m3s for s in self.sets[: self.set_count])
        return [
            {
                **self.origin,
                "plant": str(self.code),
                "downstream_level_m": level,
                "flow_max_m3s": _crest(terms, nominal_flow),
                **{f"a{degree}": term for degree, term in enumerate(terms)},
            }
            for level, terms in zip(
                self.family_levels_m, self.families[: self.family_count], strict=False
            )
            if any(terms)
        ]


def placed_rows(
    cadastre: Mapping[int, Entry], listed: Mapping[int, tuple[Record, float] | None]
) -> list[Row]:
    """Rows of `plants` in their cascade. A deck lists each with its % of useful volume."""
    rows = {}
    for code, initial in listed.items():
        entry, below = cadastre[code], _next_in(cadastre, code, listed)
        row = rows[str(code)] = entry.plant_row() | {"downstream": below and str(below)}
        if initial:
            record, percent = initial
            if not 0 <= percent <= 100:
                raise record.error(f"initial volume {percent:g} is not 0 to 100% of useful volume")
            volume = max(entry.volume_min_hm3, min(entry.volume_at(percent), entry.volume_max_hm3))
            row |= record.origin | {"initial_volume_hm3": volume}
    refuse_loops(rows)
    return list(rows.values())


def tailrace_curves(entries: list[Entry], piecewise: list[Row]) -> list[Row]:
    """The plants' curves from `polinjus`, and for those that it lacks, from the cadastre."""
    plants = {str(entry.code): entry for entry in entries}
    covered = {row["plant"] for row in piecewise}
    return [row for row in piecewise if row["plant"] in plants] + [
        row
        for plant, entry in plants.items()
        if plant not in covered
        for row in entry.tailrace_rows()
    ]


def _next_in(cadastre: Mapping[int, Entry], code: int, present: Container[int]) -> int | None:
    """The first plant below `code` that is `present`. The cadastre also lists unbuilt ones."""
    for _ in cadastre:
        entry = cadastre[code]
        code = entry.downstream
        if not code or code in present:
            return code or None
        if code not in cadastre:
            raise _error(entry, f"flows into {code}, which is not in the cadastre")
    raise _error(entry, "is in a cascade that runs in a loop")


def _error(entry: Entry, cause: str) -> InputError:
    return Record(**entry.origin, content="").error(f"plant {entry.code} {cause}")


def _crest(terms: list[float], nominal_flow: float) -> float | None:
    """Where a polynomial turns down beyond nominal flow: the cadastre states no range for it."""
    if not np.isfinite(terms).all():
        return None
    slope = Polynomial(terms).trim().deriv()
    turns = [
        root.real
        for root in map(complex, slope.roots())
        if not root.imag and root.real > nominal_flow
    ]
    return min((float(flow) for flow in turns if slope.deriv()(flow) < 0), default=None)
