"""What one run hands on to a study, as changes to that study's keys and input tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tailrace.errors import StudyError
from tailrace.flows.planning.dependent_study import Taker
from tailrace.models.portfolio.contracts import SIGN
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.studies.long_term.keys import LongTermKeys
from tailrace.models.studies.long_term.stored_policy import values_per_hm3
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR
from tailrace.warehouse.runs import Run

# A study of whole days drifts an hour from the calendar when the clocks change.
DRIFT_HOURS = 1
Handed = tuple[Taker, str]


@dataclass(frozen=True, eq=False)
class Link:
    """A source's run and its taker. Times are hours from the taker's start."""

    key: str
    run: Run
    taker: Taker

    def fault(self, cause: str) -> StudyError:
        return StudyError(f"'{self.run.row['study']}' {cause}", ("chain", self.key))

    @property
    def end(self) -> float:
        return float(self.taker.horizon.edges[-1])

    @cached_property
    def plants(self) -> dict[str, dict[str, float]]:
        return {row["plant"]: row for row in self.run.table("run_plants").iter_rows(named=True)}

    @cached_property
    def shared(self) -> list[str]:
        """The plants of both studies, from the bottom of the river up."""
        if not (names := [name for name in self.taker.plants if name in self.plants]):
            raise self.fault("has none of this study's plants")
        return sorted(names, key=lambda name: len(self.taker.below(name)))

    def stores(self, name: str) -> bool:
        return self.plants[name]["volume_max_hm3"] > self.plants[name]["volume_min_hm3"]

    @cached_property
    def schedule(self) -> pl.DataFrame:
        """The source's expected operation."""
        rows, chances = self.run.table("hydro_schedule"), self.run.table("run_scenarios")
        rows = rows.join(chances.select("scenario", "probability"), "scenario", how="left")
        weight = pl.col("probability").fill_null(1)
        means = pl.col("volume_hm3", "turbined_m3s", "power_mw").dot(weight) / weight.sum()
        by_period = rows.group_by("plant", "start", "hours").agg(means).sort("start", "plant")
        return self.taker.horizon.spans(by_period)

    def planned_hm3(self, name: str, hours: float) -> float:
        rows = self.schedule.filter(plant=name)
        volumes = [self.plants[name]["initial_volume_hm3"], *rows["volume_hm3"]]
        return float(np.interp(hours, [rows["begin"][0], *rows["end"]], volumes))

    def chosen(self, table: str) -> pl.DataFrame:
        """The rows of a long-term run's best method, with `begin` for their month's start."""
        method = self.run.table("policies").filter("chosen")["method"].item()
        rows = self.run.table(table).filter(method=method)
        return self.taker.horizon.spans(rows.with_columns(hours=0.0))

    def nearest(self, rows: pl.DataFrame) -> pl.DataFrame:
        distance = (pl.col("begin") - self.end).abs()
        return rows.filter(pl.col("begin") == pl.col("begin").get(distance.arg_min()))

    def check_dates(self) -> None:
        if self.schedule.is_empty():
            raise self.fault("has no hydro schedule")
        first, last = self.schedule.select(pl.min("begin"), pl.max("end")).row(0)
        if first > DRIFT_HOURS or last < self.end - DRIFT_HOURS:
            clock = self.taker.horizon.clock
            raise self.fault(
                f"runs from {clock(first)} to {clock(last)}, which does not cover this study's "
                f"{clock(0)} to {clock(self.end)}"
            )

    def check_currency(self) -> None:
        theirs = self.run.row["currency"]
        if others := self.taker.currencies - {theirs}:
            raise self.fault(f"is in {theirs}, and this study in {min(others)}")

    def check_river(self) -> None:
        """Water is worth what it gives all the way down, so both must follow it equally far."""
        for lower in (lower for name in self.shared for lower in self.taker.below(name)):
            if (lower in self.plants) != (lower in self.taker.plants):
                verb = "has" if lower in self.plants else "lacks"
                raise self.fault(
                    f"{verb} plant {self.taker.system[lower].label}, unlike this study, so they "
                    "would not value the same water"
                )


def water_values(link: Link) -> Handed:
    if link.taker.keys.water_value_per_mwh is not None:
        cause = "give either chain.water_values or water_value_per_mwh, not both"
        raise StudyError(cause, ("chain", link.key))
    values = _values_per_hm3(link)
    taker = link.taker.with_plants("water_value_per_hm3", values)
    return taker, taker.told("water_value_per_hm3", values, f"{link.run.row['currency']}/hm³")


def _values_per_hm3(link: Link) -> dict[str, float]:
    """At the taker's end, between two months, and as far off the plan as the taker starts."""
    off_plan = {
        name: initial - link.planned_hm3(name, 0)
        for name in link.plants.keys() & link.taker.system.keys()
        if (initial := link.taker.initial_hm3(name)) is not None
    }
    weights, edges = link.chosen("policy_weights"), link.schedule["begin"].unique().sort()
    after = edges.search_sorted(link.end)
    near = edges[max(after - 1, 0) : after + 1]
    by_month = [
        values_per_hm3(
            weights,
            link.schedule.filter(begin=edge)["start"][0],
            {name: link.planned_hm3(name, edge) + off_plan.get(name, 0) for name in link.plants},
        )
        for edge in near
    ]
    values: dict[str, float] = {}
    for name in link.shared:
        if link.stores(name):
            value = np.interp(link.end, near, [month[name] for month in by_month])
            values[name] = max(round(float(value), 2), 0.0)
        else:
            values[name] = _passing_value(link, name, values)
    return values


def _passing_value(link: Link, name: str, values: dict[str, float]) -> float:
    """Water on its way to a run-of-river plant gives that plant's energy and then runs on."""
    rows = link.schedule.filter(plant=name)
    power, flow = rows.select(pl.sum("power_mw", "turbined_m3s")).row(0)
    price = link.nearest(link.chosen("monthly_supply")).select(pl.mean("marginal_cost")).item()
    below = next((values[lower] for lower in link.taker.below(name) if lower in values), 0.0)
    return round(float(below + (price * power / flow / HM3_PER_M3S_HOUR if flow else 0)), 2)


def cuts(link: Link) -> Handed:
    keys = link.taker.keys
    if keys.chain.water_values or keys.water_value_per_mwh is not None:
        raise StudyError("give either cuts or water values, not both", ("chain", link.key))
    rows = link.nearest(link.chosen("water_cuts"))
    passing = {n: value for n, value in _values_per_hm3(link).items() if not link.stores(n)}
    taker = link.taker.with_table("future_cuts", rows).with_plants("water_value_per_hm3", passing)
    return taker, f"{rows['cut'].n_unique()} cuts for {link.taker.horizon.clock(rows['begin'][0])}"


def volume_targets(link: Link) -> Handed:
    # Rounded down, so that a target of a full reservoir is never a hair above its brim.
    targets = {
        name: int(1e3 * link.planned_hm3(name, link.end)) / 1e3
        for name in link.shared
        if link.stores(name)
    }
    taker = link.taker.with_plants("end_volume_hm3", targets)
    return taker, taker.told("end_volume_hm3", targets, "hm³")


def contracts(link: Link) -> Handed:
    """The positions of the source's own plan, on top of the contracts that were already signed."""
    taker, earlier = link.taker, link.taker.inputs.tables["contracts"].filter("signed")
    if missing := [name for name in link.plants if name not in taker.plants]:
        raise link.fault(f"sold the energy of plant {missing[0]} too, which this study leaves out")
    net = pl.col("sold_mw") - pl.col("bought_mw")
    positions = link.run.table("positions").filter(pl.col("point") == 1, net != 0)
    taken = positions.with_columns(
        side=pl.when(net > 0).then(pl.lit("sell")).otherwise(pl.lit("buy")),
        size_mw=net.abs(),
        signed=True,
        contract=pl.format("{} ({})", "contract", pl.lit(link.run.row["study"])),
    )
    signed = pl.concat([earlier, taken], how="diagonal_relaxed")

    within = pl.col("end").clip(0, link.end) - pl.col("begin").clip(0, link.end)
    sold_mw = SIGN * pl.col("size_mw")
    owed = taker.horizon.spans(signed).select(sold_mw.dot(within)).item() or 0.0
    if taker.study.kind != "self-schedule":
        return taker.with_table("contracts", signed), f"{owed:,.1f} MWh, as signed contracts"
    # A plan that may buy in the pool can sell more than it means to generate.
    planned = link.schedule.select(pl.col("power_mw").dot(within)).item()
    stated = getattr(taker.study, "contracted_mwh", None)
    energy = round(max(min(owed, planned), 0.0), 3) if stated is None else stated
    return taker.with_keys(contracted_mwh=energy), f"{energy:,.1f} MWh"


def policy(link: Link) -> Handed:
    rows = link.run.table("policy_weights")
    methods = " and ".join(rows["method"].unique(maintain_order=True).str.to_uppercase())
    return link.taker.with_table("policy_weights", rows), f"The weights of {methods}"


@dataclass(frozen=True)
class Handover:
    """`source` is the kind that can give it, and `takers` those that can take it; any if empty."""

    hand: Callable[[Link], Handed]
    source: str
    takers: tuple[str, ...]
    checks: tuple[Callable[[Link], None], ...]


VALUING = (Link.check_dates, Link.check_currency, Link.check_river)
HANDOVERS = {
    "water_values": Handover(water_values, "long-term", (), VALUING),
    "cuts": Handover(cuts, "long-term", ("self-schedule", "commitment", "robust"), VALUING),
    "volume_targets": Handover(volume_targets, "", (), (Link.check_dates,)),
    "contracts": Handover(
        contracts,
        "futures",
        ("self-schedule", "bidding", "futures"),
        (Link.check_dates, Link.check_currency),
    ),
    "policy": Handover(policy, "long-term", ("long-term",), (Link.check_currency,)),
}


def hand_over(key: str, run: Run, taker: Taker) -> Handed:
    """The taker as the run changes it, and what was handed on, in words."""
    link, handover, kind = Link(key, run, taker), HANDOVERS[key], taker.study.kind
    has_plants = isinstance(taker.study, CascadeStudy | LongTermKeys)
    if not has_plants or kind not in (handover.takers or (kind,)):
        raise StudyError(f"a {kind} study cannot take {key}", ("chain", key))
    if run.row["kind"] != (handover.source or run.row["kind"]):
        raise link.fault(f"is a {run.row['kind']} study, and only {handover.source} gives {key}")
    if run.status not in ("optimal", "feasible"):
        raise link.fault(f"has no schedule in run {run.run_id}, which is {run.status}")
    for check in handover.checks:
        check(link)
    return handover.hand(link)
