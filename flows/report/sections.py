"""The sections of a run's report, in order. A new one is a function and a line here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from tailrace.flows.report import (
    accuracy,
    findings,
    lineage,
    long_term,
    portfolio,
    power,
    provenance,
    river,
    robust,
    summary,
    system,
    units,
    water,
)
from tailrace.flows.report.blocks import Block
from tailrace.flows.report.run import Run


@dataclass(frozen=True)
class Section:
    """Shown when every table in `needs` has rows and `blocks` yields something.

    The first chart of a `headline` section is also published as an image.
    """

    title: str
    blocks: Callable[[Run], Iterable[Block]]
    needs: tuple[str, ...] = ()
    headline: bool = False


HYDRO = ("hydro_schedule", "run_plants")

SECTIONS = (
    Section("Summary", summary.summary),
    Section("Remedies", findings.remedies, ("findings",)),
    Section("Audit", findings.audit),
    Section("Methods side by side", long_term.methods, ("policies",), headline=True),
    Section("Water values", long_term.water_values, ("water_values",)),
    Section("Profit and risk", portfolio.frontier, ("frontier",), headline=True),
    Section("Positions", portfolio.positions, ("positions",), headline=True),
    Section("Offers", portfolio.offers, ("offers",), headline=True),
    Section("Bid curves", portfolio.bid_curves, ("bid_curves",)),
    Section("Scenarios", portfolio.prices, ("scenario_prices",)),
    Section("Targets", portfolio.targets, ("targets", *HYDRO)),
    Section("Plans side by side", robust.policies, ("robustness", "robust_bounds")),
    Section("The worst wind", robust.worst_wind, ("wind_set",), headline=True),
    Section("Supply and demand", system.supply, ("bus_schedule",), headline=True),
    Section("Prices", system.prices, ("bus_schedule",), headline=True),
    Section("Thermal units", system.thermal, ("thermal_schedule",)),
    Section("Lines", system.lines, ("line_flows",)),
    Section("Reserves", system.reserves, ("reserve_schedule",)),
    Section("Power and price", power.power_and_price, HYDRO, headline=True),
    Section("By plant", summary.by_plant, HYDRO),
    Section("River", river.diagram, ("run_plants",)),
    Section("Volumes", water.volumes, HYDRO, headline=True),
    Section("Levels", water.levels, HYDRO),
    Section("Outflow", water.outflow, HYDRO),
    Section("Units", units.states, (*HYDRO, "unit_schedule"), headline=True),
    Section("Planned and exact power", accuracy.planned_and_exact, HYDRO, headline=True),
    Section("What the frozen level misstates", accuracy.frozen_level, HYDRO),
    Section("Assumptions", provenance.assumptions, ("run_notes",)),
    Section("Taken from other studies", lineage.sources, ("lineage",)),
    Section("Inputs and versions", provenance.inputs),
)


def sections_of(run: Run) -> list[Section]:
    return [section for section in SECTIONS if run.has(*section.needs)]
