"""The warnings about the user's own tables, when they are ingested and when a run reads them."""

from collections.abc import Collection
from contextlib import suppress

import polars as pl

from tailrace.aliases import Tables
from tailrace.flows.storage.plant_names import is_own_tables
from tailrace.flows.storage.sizes import FLOW_TABLES, size_warnings
from tailrace.flows.storage.unused_rows import PLANT_SERIES, unused_row_warnings
from tailrace.transforms.readers.sources import Source
from tailrace.warehouse.checksums import DamagedFileError
from tailrace.warehouse.in_force.data import InForce

# The tables against which the stored series are checked again, whenever one of them changes.
REFERENCE_TABLES = {"plants", "units", "buses", "thermal_units"}
RUN_TABLES = ("plants", *FLOW_TABLES, "prices", "price_scenarios", "demand")


def ingest_warnings(
    before: InForce, after: InForce, source: Source, system: Tables, new: Tables
) -> list[str]:
    """Return the warnings about a source's `new` tables. `system` has all its system's tables."""
    if not is_own_tables(source):
        return []
    if not source.system:
        return list(size_warnings(new, new.keys()))
    tables, checked, warnings = dict(system), list(new), list[str]()
    with suppress(DamagedFileError):
        if new.keys() & REFERENCE_TABLES:
            for name, owner in (PLANT_SERIES | {"demand": "source"}).items():
                if name not in new:
                    tables[name] = after.table(name, {owner: source.system})
            checked = list(dict.fromkeys([*new, *FLOW_TABLES, "demand"]))
        warnings += unused_row_warnings(before, source.path, source.system, tables, new)
    return [*warnings, *size_warnings(tables, checked)]


def run_warnings(in_force: InForce, tables: Tables, plants: Collection[str] | None) -> list[str]:
    """Return the warnings about the sizes of a run's inputs. A publisher's prices are trusted."""
    if "prices" in tables:
        published = in_force.given_parts.filter(~pl.col("own"))["batch"].implode()
        tables = {**tables, "prices": tables["prices"].filter(~pl.col("batch").is_in(published))}
    return list(dict.fromkeys(size_warnings(tables, RUN_TABLES, plants)))
