"""Identical units are counted, not told apart, and get their names back after the solve."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tailrace.models.cascade import Cascade
from tailrace.models.horizon import Flags
from tailrace.transforms.curves.physics import Plant, Unit


@dataclass(frozen=True, eq=False)
class Group:
    """Units of one plant that differ in nothing but name and initial state."""

    plant: Plant
    units: tuple[Unit, ...]
    available: Flags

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

    def running(self, counts: ArrayLike) -> Flags:
        """Which units run in each period, given how many do.

        The unit that has been idle longest starts first, and the one that has run longest stops
        first. Starts then go round in turn, so a limit on the group's total holds for each unit.
        """
        places = range(len(self.units))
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


def group_units(cascade: Cascade, together: bool = True) -> tuple[Group, ...]:
    """The cascade's groups. Unless `together`, each unit is a group of its own."""
    groups = []
    for plant in cascade.plants:
        alike: dict[tuple[Unit, bytes], list[Unit]] = {}
        for unit in plant.units:
            traits = replace(unit, unit="", initially_on=False) if together else unit
            outages = cascade.available(plant.plant, unit.unit).tobytes()
            alike.setdefault((traits, outages), []).append(unit)
        groups += [
            Group(plant, tuple(units), cascade.available(plant.plant, units[0].unit))
            for units in alike.values()
        ]
    return tuple(groups)
