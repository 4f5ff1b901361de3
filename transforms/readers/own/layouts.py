"""The columns that each of our own tables may have, and which table a header belongs to."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from tailrace.errors import suggest
from tailrace.transforms.readers.own.intervals import INTERVAL
from tailrace.transforms.readers.own.portuguese import SYNONYMS
from tailrace.transforms.readers.tabular.header import Header, fold
from tailrace.warehouse.schemas import curves, markets, operation, power, series, system
from tailrace.warehouse.schemas.table import Table

# Columns for the user's own remarks, which are not stored.
NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
NOTES |= {"nota", "notas", "obs", "observacao", "observacoes", "comentario", "descricao"}


@dataclass(frozen=True, eq=False)
class Layout:
    """A table as a user writes it.

    `extra` columns are not stored as such, `implied` ones need not be given, and `aliases` are
    other names for a column. `marks` are the columns that tell it from the other tables.
    """

    table: Table
    marks: tuple[str, ...]
    extra: tuple[str, ...] = ()
    implied: tuple[str, ...] = ()
    aliases: tuple[tuple[str, str], ...] = ()

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The column that each accepted name stands for."""
        stored = [name for name in self.table.dtypes if name != "system"]
        interval = INTERVAL if "start" in stored else ()
        english = {name: name for name in (*stored, *interval, *self.extra)} | dict(self.aliases)
        return english | {
            word: column for name, column in english.items() for word in SYNONYMS.get(name, ())
        }

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {fold(word): column for word, column in self.spellings.items()}

    def column(self, name: str) -> str | None:
        return self._by_key.get(fold(name))

    def likeness(self, header: Header) -> tuple[float, int, bool] | None:
        """None unless the header may be this table's, even with a name or two misspelt.

        Columns count first. Then the table's name in the title, and having all that is required.
        """
        keys = [key for key in header.keys if key and key not in NOTES]
        known = [self._by_key[key] for key in keys if key in self._by_key]
        if not known or len(keys) > 2 * len(self.spellings):
            return None
        near = [
            self._by_key[match]
            for key in keys
            if key not in self._by_key
            for match in get_close_matches(key, self._by_key, n=1, cutoff=0.8)
        ]
        complete = not self._missing({*known, *near})
        name = fold(self.table.name)
        titled = len(name) if complete and name in fold(header.title) else 0
        least = max(1 if titled else 2, len(keys) / 2)
        if not (titled or {*known, *near} & {*self.marks}) or len(known + near) < least:
            return None
        return len(known) + len(near) / 2, titled, complete

    def _missing(self, given: Collection[str]) -> list[str]:
        supplied = {*given, *self.implied, "system", "hours", *(["start"] * ("date" in given))}
        return [c.name for c in self.table.columns if c.required and c.name not in supplied]

    def columns(self, header: Header) -> dict[str, str]:
        """The header's name for each column that it gives."""
        given: dict[str, str] = {}
        for name, key in zip(header.names, header.keys, strict=True):
            if not name or key in NOTES:
                continue
            if key not in self._by_key:
                hint = suggest(name, self.spellings)
                raise header.error(f"'{name}' is not a column of {self.table.name}.{hint}")
            if (column := self._by_key[key]) in given:
                raise header.error(f"'{given[column]}' and '{name}' are the same column")
            given[column] = name
        for missing in self._missing(given):
            name = next((alias for alias, column in self.aliases if column == missing), missing)
            raise header.error(f"{self.table.name} needs a column '{name}'")
        return given


PLANTS = Layout(
    system.PLANTS,
    marks=("volume_max_hm3", "volume_min_hm3", "downstream", "forebay_a0", "head_m"),
    extra=("head_m", "productivity_mw_per_m3s"),
    implied=("name", "forebay_a0", "productivity_mw_per_m3s_m"),
)
LAYOUTS = (
    PLANTS,
    Layout(system.UNITS, marks=("power_max_mw", "power_min_mw"), extra=("count",)),
    Layout(system.TAILRACE_CURVES, marks=("a0", "a1", "downstream_level_m")),
    Layout(system.LIMITS, marks=("quantity", "lower", "upper")),
    Layout(series.INFLOWS, ("flow_m3s",), implied=("source",), aliases=(("plant", "site"),)),
    Layout(series.RELEASES, ("flow_m3s",), aliases=(("outflow_m3s", "flow_m3s"),)),
    Layout(system.MAINTENANCE, marks=("unit",)),
    Layout(series.PRICES, marks=("price",), implied=("currency",)),
    Layout(series.DEMAND, marks=("power_mw",), implied=("source",)),
    Layout(series.WIND, marks=("power_mw",), implied=("source",)),
    Layout(series.MEASUREMENTS, marks=("forebay_m", "tailrace_m"), implied=("source",)),
    Layout(curves.LATERAL_FLOWS, marks=("factor",)),
    Layout(curves.HILL_CHARTS, marks=("net_head_m",)),
    Layout(curves.HILL_POLYNOMIALS, marks=("flow_degree", "head_degree")),
    Layout(curves.GENERATOR_CURVES, marks=("output_mw",)),
    Layout(markets.CONTRACTS, marks=("contract", "size_mw")),
    Layout(markets.PRICE_SCENARIOS, marks=("scenario",)),
    Layout(markets.INFLOW_SCENARIOS, marks=("scenario",)),
    Layout(markets.POWER_CURVES, marks=("from_volume_hm3", "turbined_m3s")),
    Layout(
        operation.UNIT_LIMITS,
        marks=(
            *("bus", "power_min_mw", "flow_min_m3s", "start_cost", "start_water_hm3", "max_starts"),
            *("min_up_hours", "min_down_hours", "initial_state"),
        ),
    ),
    Layout(operation.UNIT_MODES, marks=("mode",)),
    Layout(operation.FORBIDDEN_ZONES, marks=("from_mw", "to_mw")),
    Layout(operation.CHANNELS, marks=("channel", "from_plant")),
    Layout(operation.WITHDRAWALS, marks=("flow_m3s",)),
    Layout(operation.FUTURE_CUTS, marks=("cut", "value_per_hm3")),
    Layout(power.BUSES, marks=("bus",)),
    Layout(power.LINES, marks=("from_bus", "to_bus"), implied=("line",)),
    Layout(
        power.THERMAL_UNITS,
        marks=("cost_per_mwh", "cost_per_h", "must_run", "ramp_up_mw_per_h", "min_up_hours", "bus"),
        extra=("count",),
    ),
    Layout(power.THERMAL_COSTS, marks=("cost_per_h",)),
    Layout(power.THERMAL_START_COSTS, marks=("off_hours",)),
    Layout(power.THERMAL_LIMITS, marks=("power_min_mw", "power_max_mw", "cost_per_mwh")),
    Layout(power.RENEWABLES, marks=("available_mw",)),
    Layout(power.DEFICIT_TIERS, marks=("tier", "share_pct", "cost_per_mwh")),
    Layout(power.RESERVES, marks=("up_mw", "down_mw")),
    Layout(power.AREA_MEMBERS, marks=("member",)),
    Layout(power.MIN_UNITS, marks=("units_on",)),
    Layout(power.POWER_LIMITS, marks=("lower_mw", "upper_mw")),
    Layout(power.POWER_LIMIT_TERMS, marks=("member",)),
)


def layout_of(header: Header) -> Layout | None:
    """The likeliest layout; of equals, the first."""
    likely = {layout: score for layout in LAYOUTS if (score := layout.likeness(header))}
    return max(likely, key=likely.__getitem__, default=None)
