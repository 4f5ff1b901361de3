"""Replace the names of plants in the user's own tables with their ids, before they are stored."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from difflib import get_close_matches

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, format_location
from tailrace.transforms.curves.plants import normalise_name
from tailrace.transforms.readers.base import Parsed, StoredTables
from tailrace.transforms.readers.sources import Source

# The columns that hold a plant in any table, and those that do so in only some.
PLANT_COLUMNS = ("plant", "from_plant", "to_plant", "downstream")
SITE_TABLES, MEMBER_TABLES = ("inflows", "lateral_flows"), ("area_members", "power_limit_terms")
# A plant is suggested from this similarity on. Less suggests unrelated plants, and more misses
# the mistakes in short ids.
MIN_SIMILARITY = 0.5


class PlantNames:
    """The plants of one system, by id or name, in any case and with or without accents."""

    def __init__(self, plants: pl.DataFrame) -> None:
        rows = plants["plant", "name"].drop_nulls("plant").rows()
        self.names: dict[str, str] = {plant: name or plant for plant, name in rows}
        self._ids: defaultdict[str, list[str]] = defaultdict(list)
        for plant, name in self.names.items():
            for key in dict.fromkeys(map(normalise_name, (plant, name))):
                self._ids[key].append(plant)

    def find(self, text: str) -> list[str]:
        """Return the ids of the plants that `text` may stand for. An exact id stands for one."""
        return [text] if text in self.names else self._ids.get(normalise_name(text), [])

    def label(self, plant: str) -> str:
        return f"'{plant}'" + ("" if self.names[plant] == plant else f" ({self.names[plant]})")

    def suggestion(self, text: str) -> str:
        """Return ' Did you mean …?' with the most similar plant, or '' if none is similar."""
        nearest = get_close_matches(normalise_name(text), self._ids, 1, MIN_SIMILARITY)
        return f" Did you mean {self.label(self._ids[nearest[0]][0])}?" if nearest else ""


def is_own_tables(source: Source) -> bool:
    """Return whether a source is in Tailrace's own tables, and not a deck or a publisher's file."""
    return source.format.endswith((" table", " tables"))


def with_plant_ids(source: Source) -> Source:
    """Return a source that reads as this one, but with each plant under its id.

    The ids are put in before the rows are validated, so two spellings of a plant are one plant.
    """
    if not (source.system and is_own_tables(source)):
        return source

    def parts(stored: StoredTables) -> Iterator[Parsed]:
        read = list(source.parts(stored))
        given = [part.tables["plants"]["plant", "name"] for part in read if "plants" in part.tables]
        plants = PlantNames(pl.concat(given) if given else stored("plants"))
        stations = {*stored("stations")["station"]}
        for part in read:
            tables = {
                name: _with_ids(name, rows, str(source.system), plants, stations)
                for name, rows in part.tables.items()
            }
            yield replace(part, tables=tables)

    return replace(source, parts=parts)


def plant_references(name: str, rows: pl.DataFrame, system: str) -> dict[str, pl.Expr]:
    """Return a table's columns that refer to the system's plants, each with the rows that do."""
    is_own = pl.col("source").fill_null(system) == system if "source" in rows else pl.lit(True)
    columns = dict.fromkeys(("downstream",) if name == "plants" else PLANT_COLUMNS, is_own)
    if name in SITE_TABLES:
        columns["site"] = is_own
    if name in MEMBER_TABLES:
        columns["member"] = pl.col("kind") == "hydro"
    return {column: applies for column, applies in columns.items() if column in rows}


def first_rows(rows: pl.DataFrame, column: str, applies: pl.Expr) -> list[Row]:
    """Return the first row of each value of a column, among the rows to which `applies`."""
    own = rows.lazy().filter(applies, pl.col(column).is_not_null())
    return own.unique(column, keep="first", maintain_order=True).collect().to_dicts()


def named_plants(tables: Tables, system: str) -> set[str]:
    """Return all that these tables give in the place of one of the system's plants."""
    return {
        row[column]
        for name, rows in tables.items()
        for column, applies in plant_references(name, rows, system).items()
        for row in first_rows(rows, column, applies)
    }


def _with_ids(
    name: str, rows: pl.DataFrame, system: str, plants: PlantNames, stations: Collection[str]
) -> pl.DataFrame:
    for column, applies in plant_references(name, rows, system).items():
        ids = {}
        for row in first_rows(rows, column, applies):
            text = row[column]
            found = [] if column == "site" and text in stations else plants.find(text)
            if len(found) > 1:
                raise InputError(
                    f"{format_location(row['file'], row['line'])}: '{text}' could be plant "
                    f"{' or '.join(map(plants.label, found))}; use its id"
                )
            if found and found != [text]:
                ids[text] = found[0]
        if ids:
            given = pl.col(column).cast(pl.String)
            rows = rows.with_columns(pl.when(applies).then(given.replace(ids)).otherwise(given))
    return rows
