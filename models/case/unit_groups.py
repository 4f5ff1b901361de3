"""Groups of identical hydro units, which the model counts with one integer variable."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Mask
from tailrace.models.case.cascade import Cascade
from tailrace.transforms.curves.physics import Plant, Unit


@dataclass(frozen=True, eq=False)
class UnitGroup:
    """Units of one plant that differ only in name and initial state."""

    plant: Plant
    units: tuple[Unit, ...]
    available: Mask

    @property
    def name(self) -> str:
        return f"{self.plant.plant}/{self.unit.unit}"

    @property
    def unit(self) -> Unit:
        """The first unit, which represents the whole group."""
        return self.units[0]

    @property
    def initially_on(self) -> int:
        return sum(unit.initially_on for unit in self.units)

    @property
    def bands(self) -> list["PowerBand"]:
        """The allowed ranges of power, which lie between the forbidden zones."""
        unit, ranges = self.unit, []
        low = unit.power_min_mw
        for begin, end in sorted(unit.rules.forbidden_mw):
            if low <= begin:
                ranges.append((low, min(begin, unit.power_max_mw)))
            low = max(low, end)
        ranges.append((low, unit.power_max_mw))
        allowed = [(low, high) for low, high in ranges if low <= high and high > 0]
        return [
            PowerBand(self, replace(unit, power_min_mw=low, power_max_mw=high))
            for low, high in allowed or ranges[-1:]
        ]

    def assign_units(self, counts: ArrayLike) -> Mask:
        """Return which units run in each period, given how many do.

        The unit that has been off longest starts first, and the one that has run longest stops
        first. The units thus start in turn, so a limit on the group's starts holds for each unit.
        """
        initial_hours = [unit.rules.initial_hours for unit in self.units]
        order = np.argsort([-np.inf if h is None else -h for h in initial_hours], stable=True)
        on = deque(place for place in order if self.units[place].initially_on)
        off = deque(place for place in order if not self.units[place].initially_on)
        running = np.zeros((len(self.units), len(self.available)), bool)
        for period, count in enumerate(np.rint(counts)):
            while len(on) < count:
                on.append(off.popleft())
            while len(on) > count:
                off.append(on.popleft())
            running[list(on), period] = True
        return running


@dataclass(frozen=True, eq=False)
class PowerBand:
    """One allowed range of a group's power. `unit` has that range as its limits."""

    group: UnitGroup
    unit: Unit

    @property
    def plant(self) -> Plant:
        return self.group.plant


def group_units(cascade: Cascade, merge: bool = True) -> tuple[UnitGroup, ...]:
    """Return the groups of the cascade's units. Without `merge`, each unit is its own group.

    A unit with idle states is always alone, because counts of units in three states cannot always
    be turned into a valid schedule for each unit.
    """
    groups = []
    for plant in cascade.plants:
        identical: dict[tuple[Unit, bytes], list[Unit]] = {}
        for unit in plant.units:
            rules = replace(unit.rules, initial_hours=None)
            alone = not merge or unit.rules.modes
            common = unit if alone else replace(unit, unit="", initially_on=False, rules=rules)
            outages = cascade.available(plant.plant, unit.unit).tobytes()
            identical.setdefault((common, outages), []).append(unit)
        groups += [
            UnitGroup(plant, tuple(units), cascade.available(plant.plant, units[0].unit))
            for units in identical.values()
        ]
    return tuple(groups)
