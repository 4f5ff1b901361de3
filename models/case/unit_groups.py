"""Identical units are counted, not told apart, and get their names back after the solve."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Mask
from tailrace.models.case.cascade import Cascade
from tailrace.transforms.curves.physics import Plant, Unit


@dataclass(frozen=True, eq=False)
class Group:
    """Units of one plant that differ in nothing but name and initial state."""

    plant: Plant
    units: tuple[Unit, ...]
    available: Mask

    @property
    def name(self) -> str:
        return f"{self.plant.plant}/{self.unit.unit}"

    @property
    def unit(self) -> Unit:
        """Any one of them."""
        return self.units[0]

    @property
    def initially_on(self) -> int:
        return sum(unit.initially_on for unit in self.units)

    @property
    def bands(self) -> list["Band"]:
        """The ranges of power between the forbidden zones."""
        unit, ranges = self.unit, []
        low = unit.power_min_mw
        for begin, end in sorted(unit.rules.forbidden_mw):
            if low <= begin:
                ranges.append((low, min(begin, unit.power_max_mw)))
            low = max(low, end)
        ranges.append((low, unit.power_max_mw))
        allowed = [(low, high) for low, high in ranges if low <= high and high > 0]
        return [
            Band(self, replace(unit, power_min_mw=low, power_max_mw=high))
            for low, high in allowed or ranges[-1:]
        ]

    def running(self, counts: ArrayLike) -> Mask:
        """Which units run in each period, given how many do.

        The unit that has been idle longest starts first, and the one that has run longest stops
        first. Starts then go round in turn, so a limit on the group's total holds for each unit.
        """
        so_far = [unit.rules.initial_hours for unit in self.units]
        places = np.argsort([-np.inf if hours is None else -hours for hours in so_far], stable=True)
        on = deque(place for place in places if self.units[place].initially_on)
        off = deque(place for place in places if not self.units[place].initially_on)
        running = np.zeros((len(self.units), len(self.available)), bool)
        for period, count in enumerate(np.rint(counts)):
            while len(on) < count:
                on.append(off.popleft())
            while len(on) > count:
                off.append(on.popleft())
            running[list(on), period] = True
        return running


@dataclass(frozen=True, eq=False)
class Band:
    """One allowed range of a group's power. `unit` has that range as its limits."""

    group: Group
    unit: Unit

    @property
    def plant(self) -> Plant:
        return self.group.plant


def group_units(cascade: Cascade, together: bool = True) -> tuple[Group, ...]:
    """The cascade's groups. Unless `together`, each unit is a group of its own.

    So is a unit that can idle: counts of three states do not always come apart into units.
    """
    groups = []
    for plant in cascade.plants:
        alike: dict[tuple[Unit, bytes], list[Unit]] = {}
        for unit in plant.units:
            rules = replace(unit.rules, initial_hours=None)
            alone = not together or unit.rules.modes
            traits = unit if alone else replace(unit, unit="", initially_on=False, rules=rules)
            outages = cascade.available(plant.plant, unit.unit).tobytes()
            alike.setdefault((traits, outages), []).append(unit)
        groups += [
            Group(plant, tuple(units), cascade.available(plant.plant, units[0].unit))
            for units in alike.values()
        ]
    return tuple(groups)
