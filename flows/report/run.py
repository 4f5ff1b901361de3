"""A run's tables, and what every section wants to know about them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from tailrace.aliases import Tables
from tailrace.flows.report.blocks import Text
from tailrace.flows.report.clock import Clock
from tailrace.flows.report.palette import GREY, SERIES
from tailrace.warehouse.schemas.results import RUN_PLANTS


@dataclass(frozen=True, eq=False)
class Plant:
    """A charted plant: its row of `Run.plants`, and its periods of `Run.hydro`."""

    id: str
    label: str
    colour: str
    row: Mapping[str, Any]
    schedule: pl.DataFrame


class Run:
    """`tables` as stored, with `row` the run's row of `runs`."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.row = tables["runs"].row(0, named=True)
        self.zone = ZoneInfo(self.row["timezone"])
        self.currency: str = self.row["currency"] or ""

    def has(self, *names: str) -> bool:
        """Whether all these tables are present and have rows."""
        return all(name in self.tables and not self.tables[name].is_empty() for name in names)

    def first_scenario(self, name: str) -> pl.DataFrame:
        """A table's rows for the charted scenario; all of them if it has no scenarios."""
        frame = self.tables[name]
        if "scenario" not in frame.columns:
            return frame
        own = frame["scenario"].unique(maintain_order=True).to_list()
        return frame.filter(scenario=next(s for s in (*self.scenarios[:1], *own) if s in own))

    def figure(self, name: str) -> float | None:
        """A value of `run_figures`."""
        if not self.has("run_figures"):
            return None
        return next(iter(self.tables["run_figures"].filter(figure=name)["value"]), None)

    @cached_property
    def scenarios(self) -> list[str]:
        if not self.has("hydro_schedule"):
            return []
        return self.tables["hydro_schedule"]["scenario"].unique(maintain_order=True).to_list()

    @cached_property
    def periods(self) -> pl.DataFrame:
        """`start` and `hours` of the horizon; no rows if the run has no series."""
        timed = (n for n, frame in self.tables.items() if {"start", "hours"} <= {*frame.columns})
        for name in ("hydro_schedule", "run_prices", *timed):
            if name != "findings" and self.has(name):
                return self.tables[name].select("start", "hours").unique("start").sort("start")
        return pl.DataFrame()

    @cached_property
    def clock(self) -> Clock:
        return Clock.spanning(self.periods, self.zone)

    @cached_property
    def plants(self) -> pl.DataFrame:
        """`run_plants`, largest first, with a `label` and the `colour` that it has everywhere."""
        plants = self.tables.get("run_plants", RUN_PLANTS.empty())
        colours = [*SERIES, *[GREY] * plants.height][: plants.height]
        return plants.sort("capacity_mw", descending=True, maintain_order=True).with_columns(
            label=pl.when(pl.col("name") == pl.col("plant"))
            .then("name")
            .otherwise(pl.format("{} ({})", "name", "plant")),
            colour=pl.Series(colours, dtype=pl.String),
        )

    @cached_property
    def labels(self) -> dict[str, str]:
        return dict(self.plants.select("plant", "label").rows())

    @cached_property
    def hydro(self) -> pl.DataFrame:
        """The first scenario of `hydro_schedule` in time order, with `price` (null if none)."""
        hydro = self.first_scenario("hydro_schedule")
        if not self.has("run_prices"):
            return hydro.with_columns(price=pl.lit(None, pl.Float64)).sort("start")
        prices = self.first_scenario("run_prices").select("start", "price")
        return hydro.join(prices, "start", how="left").sort("start")

    @cached_property
    def charted(self) -> list[Plant]:
        """The largest plants: as many as there are colours."""
        return [
            Plant(row["plant"], row["label"], row["colour"], row, schedule)
            for row in self.plants.head(len(SERIES)).iter_rows(named=True)
            if (schedule := self.hydro.filter(plant=row["plant"])).height
        ]

    @property
    def reservoirs(self) -> list[Plant]:
        """Those of `charted` that can store water."""
        return [p for p in self.charted if p.row["volume_max_hm3"] > p.row["volume_min_hm3"]]

    def charted_note(self) -> Iterator[Text]:
        """Says that plants are left out of the charts, if any are."""
        if len(self.charted) < self.plants.height:
            yield Text(
                f"The {len(self.charted)} largest of {self.plants.height} plants are charted; "
                "the table by plant has them all."
            )
