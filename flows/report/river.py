"""The river diagram. It has one row for each plant, so any cascade fits on a narrow page."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from tailrace.aliases import Row
from tailrace.flows.report.blocks import Block, Text
from tailrace.flows.report.formats import format_amount
from tailrace.flows.report.run_data import RunData, has_storage
from tailrace.flows.report.time_axis import format_duration


@dataclass(frozen=True)
class RiverNode:
    """A plant in the diagram. Lane 0 is the main river; the outflow goes to `next_lane`."""

    label: str
    capacity: str
    link: str
    colour: str
    lane: int
    next_lane: int | None
    has_upstream: bool
    has_storage: bool
    drowned: bool


@dataclass(frozen=True)
class RiverDiagram(Block):
    """The plants of each river, from upstream to downstream."""

    rivers: Sequence[list[RiverNode]]


def diagram(run: RunData) -> Iterator[Block]:
    yield Text(
        "Water flows down the page. A triangle is a plant with storage, and a circle is a "
        "run-of-river plant. A thick line marks a drowned plant: the reservoir below it raises "
        "its tailrace. Each time shown is the water's travel time to the next plant."
    )
    yield RiverDiagram(lay_out({row["plant"]: row for row in run.plants.iter_rows(named=True)}))


def lay_out(plants: Mapping[str, Row]) -> list[list[RiverNode]]:
    """Return the nodes of each river. Where branches meet, the largest one keeps its lane."""
    upstream: dict[str | None, list[str]] = defaultdict(list)
    for plant, row in plants.items():
        upstream[row["downstream"] if row["downstream"] in plants else None].append(plant)

    @cache
    def count_plants(plant: str) -> int:
        return 1 + sum(map(count_plants, upstream[plant]))

    def branches(plant: str | None) -> list[str]:
        return sorted(upstream[plant], key=count_plants, reverse=True)

    def walk(plant: str, lane: int, next_lane: int | None) -> Iterator[RiverNode]:
        for position, branch in enumerate(branches(plant)):
            yield from walk(branch, lane + bool(position), lane)
        row = plants[plant]
        downstream = row["downstream"]
        below = plants.get(downstream, {"name": f"plant {downstream} (not in the study)"})
        yield RiverNode(
            label=row["label"],
            capacity=f"{format_amount(row['capacity_mw'], 3)} MW",
            link=f"{format_duration(row['travel_hours'])} to {below['name']}" if downstream else "",
            colour=row["colour"],
            lane=lane,
            next_lane=next_lane,
            has_upstream=bool(upstream[plant]),
            has_storage=has_storage(row),
            drowned=row["drowned_by"] is not None,
        )

    return [list(walk(mouth, 0, None)) for mouth in branches(None)]
