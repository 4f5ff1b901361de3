"""Pass a run's results to a dependent study, as changes to its keys and input tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tailrace.errors import StudyError
from tailrace.flows.planning.dependent_study import DependentStudy
from tailrace.models.portfolio.contracts import SIGN
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.studies.long_term.keys import LongTermKeys
from tailrace.models.studies.long_term.stored_policy import stored_water_values
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR
from tailrace.warehouse.runs import Run

# A horizon of whole days ends an hour off midnight when daylight saving time begins or ends.
CLOCK_CHANGE_HOURS = 1
Applied = tuple[DependentStudy, str]


@dataclass(frozen=True, eq=False)
class Link:
    """A source run and the study that depends on it. Times are hours from that study's start."""

    key: str
    run: Run
    dependent: DependentStudy

    def error(self, cause: str) -> StudyError:
        return StudyError(f"'{self.run.row['study']}' {cause}", ("chain", self.key))

    @property
    def end(self) -> float:
        return float(self.dependent.horizon.edges[-1])

    @cached_property
    def plants(self) -> dict[str, dict[str, float]]:
        return {row["plant"]: row for row in self.run.table("run_plants").iter_rows(named=True)}

    @cached_property
    def shared_plants(self) -> list[str]:
        """The plants that are in both studies, ordered from downstream to upstream."""
        if not (names := [name for name in self.dependent.plants if name in self.plants]):
            raise self.error("has none of this study's plants")
        return sorted(names, key=lambda name: len(self.dependent.downstream_of(name)))

    def has_storage(self, name: str) -> bool:
        return self.plants[name]["volume_max_hm3"] > self.plants[name]["volume_min_hm3"]

    @cached_property
    def schedule(self) -> pl.DataFrame:
        """The source's hydro schedule, as the expected value over its scenarios."""
        rows, scenarios = self.run.table("hydro_schedule"), self.run.table("run_scenarios")
        rows = rows.join(scenarios.select("scenario", "probability"), "scenario", how="left")
        weight = pl.col("probability").fill_null(1)
        means = pl.col("volume_hm3", "turbined_m3s", "power_mw").dot(weight) / weight.sum()
        by_period = rows.group_by("plant", "start", "hours").agg(means).sort("start", "plant")
        return self.dependent.horizon.spans(by_period)

    def volume_at(self, name: str, hours: float) -> float:
        """Return the volume that the source schedules for a plant at this time."""
        rows = self.schedule.filter(plant=name)
        volumes = [self.plants[name]["initial_volume_hm3"], *rows["volume_hm3"]]
        return float(np.interp(hours, [rows["begin"][0], *rows["end"]], volumes))

    def chosen_rows(self, table: str) -> pl.DataFrame:
        """Return the rows of a long-term run's chosen method. `begin` is their month's start."""
        method = self.run.table("policies").filter("chosen")["method"].item()
        rows = self.run.table(table).filter(method=method)
        return self.dependent.horizon.spans(rows.with_columns(hours=0.0))

    def rows_at_end(self, table: str) -> pl.DataFrame:
        """Return the `chosen_rows` of the month that begins nearest to the dependent's end."""
        nearest = (pl.col("begin") - self.end).abs().arg_min()
        return self.chosen_rows(table).filter(pl.col("begin") == pl.col("begin").get(nearest))

    def check_dates(self) -> None:
        if self.schedule.is_empty():
            raise self.error("has no hydro schedule")
        first, last = self.schedule.select(pl.min("begin"), pl.max("end")).row(0)
        if first > CLOCK_CHANGE_HOURS or last < self.end - CLOCK_CHANGE_HOURS:
            clock = self.dependent.horizon.format_time
            raise self.error(
                f"runs from {clock(first)} to {clock(last)}, which does not cover this study's "
                f"{clock(0)} to {clock(self.end)}"
            )

    def check_currency(self) -> None:
        currency = self.run.row["currency"]
        if others := self.dependent.currencies - {currency}:
            raise self.error(f"is in {currency}, and this study in {min(others)}")

    def check_river(self) -> None:
        """Require the same downstream plants in both studies: a water value includes them."""
        dependent = self.dependent
        for lower in (p for name in self.shared_plants for p in dependent.downstream_of(name)):
            if (lower in self.plants) != (lower in dependent.plants):
                verb = "has" if lower in self.plants else "lacks"
                raise self.error(
                    f"{verb} plant {dependent.system[lower].label}, unlike this study, so they "
                    "would not value the same water"
                )


def water_values(link: Link) -> Applied:
    """Give each plant the water value of a long-term run."""
    if link.dependent.keys.water_value_per_mwh is not None:
        cause = "give either chain.water_values or water_value_per_mwh, not both"
        raise StudyError(cause, ("chain", link.key))
    values, unit = _values_per_hm3(link), f"{link.run.row['currency']}/hm³"
    dependent = link.dependent.with_plant_values("water_value_per_hm3", values)
    return dependent, dependent.describe_values("water_value_per_hm3", values, unit)


def _values_per_hm3(link: Link) -> dict[str, float]:
    """Return each shared plant's water value at the end of the dependent study.

    The value is interpolated between two months. It is read at the source's volumes, shifted by
    the difference between the two studies' volumes at the start of the dependent study.
    """
    offsets = {
        name: initial - link.volume_at(name, 0)
        for name in link.plants.keys() & link.dependent.system.keys()
        if (initial := link.dependent.initial_volume_hm3(name)) is not None
    }
    weights, edges = link.chosen_rows("policy_weights"), link.schedule["begin"].unique().sort()
    after = edges.search_sorted(link.end)
    near = edges[max(after - 1, 0) : after + 1]
    by_month = [
        stored_water_values(
            weights,
            link.schedule.filter(begin=edge)["start"][0],
            {name: link.volume_at(name, edge) + offsets.get(name, 0) for name in link.plants},
        )
        for edge in near
    ]
    values: dict[str, float] = {}
    for name in link.shared_plants:
        if link.has_storage(name):
            value = np.interp(link.end, near, [month[name] for month in by_month])
            values[name] = max(round(float(value), 2), 0.0)
        else:
            values[name] = _run_of_river_value(link, name, values)
    return values


def _run_of_river_value(link: Link, name: str, values: dict[str, float]) -> float:
    """Return a run-of-river plant's water value: its own energy plus the value downstream."""
    rows = link.schedule.filter(plant=name)
    power, flow = rows.select(pl.sum("power_mw", "turbined_m3s")).row(0)
    price = link.rows_at_end("monthly_supply").select(pl.mean("marginal_cost")).item()
    downstream = next((values[p] for p in link.dependent.downstream_of(name) if p in values), 0.0)
    return round(float(downstream + (price * power / flow / HM3_PER_M3S_HOUR if flow else 0)), 2)


def cuts(link: Link) -> Applied:
    """Give the study a long-term run's cost-to-go cuts, and run-of-river water values."""
    keys = link.dependent.keys
    if keys.chain.water_values or keys.water_value_per_mwh is not None:
        raise StudyError("give either cuts or water values, not both", ("chain", link.key))
    rows, values = link.rows_at_end("water_cuts"), _values_per_hm3(link)
    run_of_river = {name: value for name, value in values.items() if not link.has_storage(name)}
    dependent = link.dependent.with_plant_values("water_value_per_hm3", run_of_river)
    month = dependent.horizon.format_time(rows["begin"][0])
    return dependent.with_table("future_cuts", rows), f"{rows['cut'].n_unique()} cuts for {month}"


def volume_targets(link: Link) -> Applied:
    """Set each reservoir's end volume to the volume that the source schedules at that time."""
    # Round down, so that the target of a full reservoir does not exceed its maximum volume.
    targets = {
        name: int(1e3 * link.volume_at(name, link.end)) / 1e3
        for name in link.shared_plants
        if link.has_storage(name)
    }
    dependent = link.dependent.with_plant_values("end_volume_hm3", targets)
    return dependent, dependent.describe_values("end_volume_hm3", targets, "hm³")


def contracts(link: Link) -> Applied:
    """Add the positions that a futures run chose to the contracts that are already signed."""
    dependent, earlier = link.dependent, link.dependent.inputs.tables["contracts"].filter("signed")
    if missing := [name for name in link.plants if name not in dependent.plants]:
        raise link.error(f"sold the energy of plant {missing[0]} too, which this study leaves out")
    net = pl.col("sold_mw") - pl.col("bought_mw")
    positions = link.run.table("positions").filter(pl.col("point") == 1, net != 0)
    new_contracts = positions.with_columns(
        side=pl.when(net > 0).then(pl.lit("sell")).otherwise(pl.lit("buy")),
        size_mw=net.abs(),
        signed=True,
        contract=pl.format("{} ({})", "contract", pl.lit(link.run.row["study"])),
    )
    signed = pl.concat([earlier, new_contracts], how="diagonal_relaxed")

    hours_within = pl.col("end").clip(0, link.end) - pl.col("begin").clip(0, link.end)
    sold_mw = SIGN * pl.col("size_mw")
    sold_mwh = dependent.horizon.spans(signed).select(sold_mw.dot(hours_within)).item() or 0.0
    if dependent.study.kind != "self-schedule":
        detail = f"{sold_mwh:,.1f} MWh, as signed contracts"
        return dependent.with_table("contracts", signed), detail
    # A futures run that may buy in the pool can sell more than it generates.
    generated_mwh = link.schedule.select(pl.col("power_mw").dot(hours_within)).item()
    stated = getattr(dependent.study, "contracted_mwh", None)
    energy = round(max(min(sold_mwh, generated_mwh), 0.0), 3) if stated is None else stated
    detail = f"{energy:,.1f} MWh"
    if stated is not None:
        detail += ", as this study's contracted_mwh states"
    elif sold_mwh > energy + 0.05:
        detail += f", which is all that it generates of the {sold_mwh:,.1f} MWh sold"
    return dependent.with_keys(contracted_mwh=energy), detail


def policy(link: Link) -> Applied:
    """Give a long-term study the policy that another long-term run trained."""
    rows = link.run.table("policy_weights")
    methods = " and ".join(rows["method"].unique(maintain_order=True).str.to_uppercase())
    return link.dependent.with_table("policy_weights", rows), f"The weights of {methods}"


@dataclass(frozen=True)
class Handover:
    """One key of `[chain]`: its function, the kinds that it links (any if empty), its checks."""

    apply: Callable[[Link], Applied]
    source_kind: str
    dependent_kinds: tuple[str, ...]
    checks: tuple[Callable[[Link], None], ...]


ALL_CHECKS = (Link.check_dates, Link.check_currency, Link.check_river)
SELLERS = ("self-schedule", "bidding", "futures")
HANDOVERS = {
    "water_values": Handover(water_values, "long-term", (), ALL_CHECKS),
    "cuts": Handover(cuts, "long-term", ("self-schedule", "commitment", "robust"), ALL_CHECKS),
    "volume_targets": Handover(volume_targets, "", (), (Link.check_dates,)),
    "contracts": Handover(contracts, "futures", SELLERS, (Link.check_dates, Link.check_currency)),
    "policy": Handover(policy, "long-term", ("long-term",), (Link.check_currency,)),
}


def hand_over(key: str, run: Run, dependent: DependentStudy) -> Applied:
    """Return the dependent study with the run's results, and a description of those results."""
    link, handover, kind = Link(key, run, dependent), HANDOVERS[key], dependent.study.kind
    has_plants = isinstance(dependent.study, CascadeStudy | LongTermKeys)
    if not has_plants or (handover.dependent_kinds and kind not in handover.dependent_kinds):
        raise StudyError(f"a {kind} study cannot take {key}", ("chain", key))
    if (required := handover.source_kind) and run.row["kind"] != required:
        raise link.error(f"is a {run.row['kind']} study, and only {required} gives {key}")
    if run.status not in ("optimal", "feasible"):
        raise link.error(f"has no schedule in run {run.run_id}, which is {run.status}")
    for check in handover.checks:
        check(link)
    return handover.apply(link)
