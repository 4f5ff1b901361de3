"""The river diagram: a line map with one row for each plant, which suits any tree and any width."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from tailrace.flows.report.blocks import Block, Text
from tailrace.flows.report.formats import amount, duration
from tailrace.flows.report.run import Run


@dataclass(frozen=True)
class Stop:
    """A plant on the map. Lane 0 is the main stem; `joins` is the lane its outflow goes to."""

    label: str
    size: str
    link: str
    colour: str
    lane: int
    joins: int | None
    fed: bool
    stores: bool
    drowned: bool


@dataclass(frozen=True)
class Rivers(Block):
    """Each river's plants, from its sources down."""

    rivers: Sequence[list[Stop]]


def diagram(run: Run) -> Iterator[Block]:
    yield Text(
        "Water flows down the page. A triangle is a plant with storage, a circle one without. "
        "A heavy link is drowned: the next reservoir raises that plant's tailrace."
    )
    yield Rivers(lay_out({row["plant"]: row for row in run.plants.iter_rows(named=True)}))


def lay_out(plants: Mapping[str, Mapping[str, Any]]) -> list[list[Stop]]:
    """The largest branch keeps its lane; each other one runs beside it and joins it."""
    upstream: dict[str | None, list[str]] = defaultdict(list)
    for plant, row in plants.items():
        upstream[row["downstream"] if row["downstream"] in plants else None].append(plant)

    @cache
    def size(plant: str) -> int:
        return 1 + sum(map(size, upstream[plant]))

    def branches(plant: str | None) -> list[str]:
        return sorted(upstream[plant], key=size, reverse=True)

    def walk(plant: str, lane: int, joins: int | None) -> Iterator[Stop]:
        for place, branch in enumerate(branches(plant)):
            yield from walk(branch, lane + bool(place), lane)
        row = plants[plant]
        below = plants.get(row["downstream"], {"name": f"plant {row['downstream']}, left out"})
        yield Stop(
            label=row["label"],
            size=f"{amount(row['capacity_mw'], 3)} MW",
            link=f"{duration(row['travel_hours'])} to {below['name']}" if row["downstream"] else "",
            colour=row["colour"],
            lane=lane,
            joins=joins,
            fed=bool(upstream[plant]),
            stores=row["volume_max_hm3"] > row["volume_min_hm3"],
            drowned=row["drowned_by"] is not None,
        )

    return [list(walk(mouth, 0, None)) for mouth in branches(None)]
