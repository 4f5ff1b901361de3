"""A plant of the CEPEL cadastre, open to a deck's overrides, and its rows in our tables."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from tailrace.transforms.readers.cepel.records import Row

TURBINES = {2: "kaplan", 3: "pelton"}
LOSS_IN_PERCENT = 1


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


def next_in(cadastre: dict[int, Entry], code: int, present: Container[int]) -> int | None:
    """The first plant below `code` that is `present`. The cadastre also lists unbuilt ones."""
    for _ in cadastre:
        code = cadastre[code].downstream
        if code in present:
            return code
        if code not in cadastre:
            break
    return None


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
