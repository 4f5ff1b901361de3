"""The columns that each of a user's tables may have, and which table a header belongs to."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache

from tailrace.errors import did_you_mean
from tailrace.transforms.readers.own.synonyms import SYNONYMS
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.warehouse.schemas import (
    curves,
    markets,
    operation,
    power,
    river_limits,
    series,
    system,
)
from tailrace.warehouse.schemas.table import Table

INTERVAL_COLUMNS = ("start", "end", "date", "hour", "hour_ending", "month", "year")
# Columns for the user's own remarks, which are not stored.
NOTE_COLUMNS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
NOTE_COLUMNS |= {"nota", "notas", "obs", "observacao", "observacoes", "comentario", "descricao"}
NOTE_COLUMNS |= {"observacion", "observaciones", "comentarios", "descripcion"}
# The units that may follow the name of a price, as `name_key` gives them: 'R$/MWh' is 'rmwh'.
PRICE_UNITS = ("mwh", "rmwh", "usmwh", "brlmwh", "eurmwh", "usdmwh", "gbpmwh")
CACHED_NAMES = 20_000  # Comparing spellings is slow, and files repeat them. More takes memory.
MAX_UNKNOWN_LISTED = 4  # More would save the user a second attempt, but bury the message.


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns with which a user may write a table.

    `identifying` columns distinguish it from other tables. `extra` columns are accepted but not
    stored, and `optional` ones are filled in by the reader. `aliases` are (other name, column).
    The reader alone sets the `derived` columns. One set of `alternatives` must be given whole.
    """

    table: Table
    identifying: tuple[str, ...]
    extra: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    aliases: tuple[tuple[str, str], ...] = ()
    derived: tuple[str, ...] = ()
    alternatives: tuple[tuple[str, ...], ...] = ((),)

    @cached_property
    def accepted_names(self) -> dict[str, str]:
        """Return the column for each name that is accepted, in English, Portuguese or Spanish."""
        stored = [name for name in self.table.dtypes if name not in ("system", *self.derived)]
        interval = INTERVAL_COLUMNS if "start" in stored else ()
        english = {name: name for name in (*stored, *interval, *self.extra)} | dict(self.aliases)
        return english | {
            word: column for name, column in english.items() for word in SYNONYMS.get(name, ())
        }

    @cached_property
    def column_by_key(self) -> dict[str, str]:
        keys = {name_key(word): column for word, column in self.accepted_names.items()}
        prices = [key for key, column in keys.items() if column == "price"]
        return keys | {key + unit: "price" for key in prices for unit in PRICE_UNITS}

    def column(self, name: str) -> str | None:
        return self.column_by_key.get(self._key(name, name_key(name)))

    def _key(self, name: str, key: str) -> str:
        """Return a name's `key`, which for 'Head loss (%)' is that of `head_loss_pct`."""
        return f"{key}pct" if "%" in name and f"{key}pct" in self.column_by_key else key

    def _keys(self, header: Header) -> list[str]:
        return list(map(self._key, header.names, header.keys))

    def count_known(self, header: Header) -> int:
        """Return how many of the header's names are columns of this table."""
        return sum(key in self.column_by_key for key in self._keys(header))

    def fits(self, header: Header) -> bool:
        """Return whether the header has every required column of this table, and no other's."""
        found = [self.column_by_key[key] for key in self._keys(header) if key in self.column_by_key]
        return not (self._unknown_names(header) or self._missing_columns(found))

    def match_score(self, header: Header) -> tuple[float, int, bool] | None:
        """Return how well the header matches this table, or None if it cannot be this table.

        Scores compare by the number of matching columns (a misspelt one counts half), then by the
        table's name in the title, and then by whether all required columns are present.
        """
        keys = [key for key in self._keys(header) if key and key not in NOTE_COLUMNS]
        known = [self.column_by_key[key] for key in keys if key in self.column_by_key]
        if not known or len(keys) > 2 * len(self.accepted_names):
            return None
        unknown = (key for key in keys if key not in self.column_by_key)
        misspelt = [column for key in unknown if (column := _misspelt_column(self, key))]
        matched = known + misspelt
        complete = not self._missing_columns(matched)
        name = name_key(self.table.name)
        title_score = len(name) if complete and name in name_key(header.title) else 0
        min_matches = max(1 if title_score else 2, len(keys) / 2)
        if not (title_score or set(matched) & set(self.identifying)) or len(matched) < min_matches:
            return None
        return len(known) + len(misspelt) / 2, title_score, complete

    def _missing_columns(self, found: Collection[str]) -> list[str]:
        has_date = "date" in found or "month" in found
        supplied = {*found, *self.optional, "system", "hours", "start" if has_date else None}
        nearest = max(self.alternatives, key=lambda columns: len(supplied.intersection(columns)))
        required = [*(column.name for column in self.table.columns if column.required), *nearest]
        return [name for name in required if name not in supplied]

    def _unknown_names(self, header: Header) -> list[str]:
        pairs = zip(header.names, header.keys, strict=True)
        return [n for n, key in pairs if n and key not in NOTE_COLUMNS and not self.column(n)]

    def columns(self, header: Header, advice: str = "") -> dict[str, str]:
        """Return each column's name in the header. Raise if one is unknown, repeated or missing.

        The message for an unknown or missing column lists the columns, and ends with `advice`.
        """
        found: dict[str, str] = {}
        for name in header.names:
            if (column := self.column(name)) is None:
                continue
            if column in found:
                raise header.error(f"'{found[column]}' and '{name}' are the same column")
            found[column] = name
        table, missing = self.table.name, self._missing_columns(found)
        causes = [
            f"'{name}' is not a column of {table}.{self._suggestion(name, found, missing)}"
            for name in self._unknown_names(header)[:MAX_UNKNOWN_LISTED]
        ] or [f"{table} needs a column '{self._usual_name(column)}'." for column in missing]
        if causes:
            own = dict.fromkeys(map(self._usual_name, self.accepted_names.values()))
            listed = f"The columns of {table} are {', '.join(own)}."
            raise header.error(" ".join([*causes, listed, advice]).strip())
        return found

    def _usual_name(self, column: str) -> str:
        """Return the name to show for a column, which for a series is its alias."""
        aliases = self.aliases if "start" in self.table.dtypes else ()
        return next((alias for alias, name in aliases if name == column), column)

    def _suggestion(self, name: str, found: Collection[str], missing: list[str]) -> str:
        """Suggest an unused column: one spelt nearly so, or the only missing one of that unit."""
        unused = [word for word, column in self.accepted_names.items() if column not in found]
        unit = name_key(re.split(r"[_ (\[]", name)[-1])
        same_unit = [column for column in missing if column.endswith(f"_{unit}")]
        is_misspelt = get_close_matches(name_key(name), map(name_key, unused), n=1, cutoff=0.8)
        if len(same_unit) == 1 and not is_misspelt:
            return f" Did you mean '{self._usual_name(same_unit[0])}'?"
        return did_you_mean(name, unused)


@lru_cache(maxsize=CACHED_NAMES)
def _misspelt_column(layout: Layout, key: str) -> str | None:
    """Return the column whose name is spelt nearly as `key`, if there is one."""
    names = layout.column_by_key
    return next((names[match] for match in get_close_matches(key, names, n=1, cutoff=0.8)), None)


LAYOUTS = (
    Layout(
        system.PLANTS,
        ("volume_max_hm3", "volume_min_hm3", "downstream", "forebay_a0", "head_m"),
        extra=("head_m", "productivity_mw_per_m3s"),
        optional=("name",),
        derived=("constant_head",),
    ),
    Layout(system.UNITS, ("power_max_mw", "power_min_mw"), extra=("count",)),
    Layout(curves.LEVEL_VOLUME, ("volume_hm3", "level_m")),
    Layout(
        system.TAILRACE_CURVES,
        ("a0", "a1", "downstream_level_m", "level_m"),
        aliases=(("outflow_m3s", "flow_m3s"),),
        alternatives=(("a0",), ("flow_m3s", "level_m")),
    ),
    Layout(system.LIMITS, ("quantity", "lower", "upper")),
    Layout(series.INFLOWS, ("flow_m3s",), optional=("source",), aliases=(("plant", "site"),)),
    Layout(series.RELEASES, ("flow_m3s",), aliases=(("outflow_m3s", "flow_m3s"),)),
    Layout(system.MAINTENANCE, ("unit",)),
    Layout(series.PRICES, ("price",), optional=("currency",)),
    Layout(series.DEMAND, ("power_mw",), optional=("source",)),
    Layout(series.WIND, ("power_mw",), optional=("source",)),
    Layout(series.MEASUREMENTS, ("forebay_m", "tailrace_m"), optional=("source",)),
    Layout(curves.LATERAL_FLOWS, ("factor",)),
    Layout(curves.HILL_CHARTS, ("net_head_m",)),
    Layout(curves.HILL_POLYNOMIALS, ("flow_degree", "head_degree")),
    Layout(curves.GENERATOR_CURVES, ("output_mw",)),
    Layout(markets.CONTRACTS, ("contract", "size_mw")),
    Layout(markets.PRICE_SCENARIOS, ("scenario",)),
    Layout(markets.INFLOW_SCENARIOS, ("scenario",)),
    Layout(markets.POWER_CURVES, ("from_volume_hm3", "turbined_m3s")),
    Layout(
        operation.UNIT_LIMITS,
        (
            *("bus", "power_min_mw", "flow_min_m3s", "start_cost", "start_water_hm3", "max_starts"),
            *("min_up_hours", "min_down_hours", "initial_state"),
        ),
    ),
    Layout(operation.UNIT_MODES, ("mode",)),
    Layout(operation.FORBIDDEN_ZONES, ("from_mw", "to_mw")),
    Layout(operation.CHANNELS, ("channel", "from_plant")),
    Layout(operation.WITHDRAWALS, ("flow_m3s",)),
    Layout(operation.FUTURE_CUTS, ("cut", "value_per_hm3")),
    Layout(power.BUSES, ("bus",)),
    Layout(power.LINES, ("from_bus", "to_bus"), optional=("line",)),
    Layout(
        power.THERMAL_UNITS,
        ("cost_per_mwh", "cost_per_h", "must_run", "ramp_up_mw_per_h", "min_up_hours", "bus"),
        extra=("count",),
    ),
    Layout(power.THERMAL_COSTS, ("cost_per_h",)),
    Layout(power.THERMAL_START_COSTS, ("off_hours",)),
    Layout(power.THERMAL_TRAJECTORIES, ("trajectory", "elapsed_hours")),
    Layout(power.THERMAL_LIMITS, ("power_min_mw", "power_max_mw", "cost_per_mwh")),
    Layout(power.RENEWABLES, ("available_mw",)),
    Layout(power.DEFICIT_TIERS, ("tier", "share_pct", "cost_per_mwh")),
    Layout(power.RESERVES, ("up_mw", "down_mw")),
    Layout(power.AREA_MEMBERS, ("member",)),
    Layout(power.MIN_UNITS, ("units_on",)),
    Layout(power.POWER_LIMITS, ("lower_mw", "upper_mw")),
    Layout(power.POWER_LIMIT_TERMS, ("member",)),
    Layout(river_limits.SUM_LIMITS, ("applies_to", "limit_id")),
    Layout(river_limits.SUM_LIMIT_TERMS, ("limit_id",)),
    Layout(river_limits.GAUGES, ("gauge",)),
    Layout(river_limits.GAUGE_ROUTING, ("delay_hours",)),
    Layout(river_limits.GAUGE_LIMITS, ("change_max_m",)),
    Layout(river_limits.GAUGE_LEVELS, ("gauge",)),
)


def find_layout(header: Header) -> Layout | None:
    """Return the layout that matches the header best. In a tie, the first one wins."""
    scores = {layout: score for layout in LAYOUTS if (score := layout.match_score(header))}
    return max(scores, key=scores.__getitem__, default=None)
