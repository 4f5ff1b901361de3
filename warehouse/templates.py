"""An empty Parquet file for each table, so that its view has every column before it has any rows.

DuckDB 1.x refuses a glob that matches no file. The templates therefore lie as deep as the stored
files, under a folder whose name is as long as `lake` and `runs`, and one glob matches both.
"""

import glob
from pathlib import Path

import polars as pl

from tailrace.warehouse import parquet
from tailrace.warehouse.checksums import CHECKSUMS, as_text, checksum, damaged_files, read_checksums
from tailrace.warehouse.schemas import LAKE_TABLES
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.workspace import Workspace

HIDDEN_FOLDER = ".nil"
ID_COLUMNS = ((LAKE_TABLES, "batch"), (RESULT_TABLES, "run_id"))


def table_globs(workspace: Workspace, table: Table, folder: Path) -> list[str]:
    """Return the globs of a table's files in `folder`, which is the lake or the runs.

    The first is the template alone, which sets the order of the columns. The second is such as
    `ROOT/[l.][an][ki][el]/*/prices.parquet`.
    """
    name = _file_name(table)
    either = "".join(f"[{a}{b}]" for a, b in zip(folder.name, HIDDEN_FOLDER, strict=True))
    template = glob.escape((_folder(workspace) / name).as_posix())
    return [template, f"{glob.escape(workspace.root.as_posix())}/{either}/*/{name}"]


def has_templates(workspace: Workspace) -> bool:
    """Return whether every table's template is there, and is as it was written."""
    folder = _folder(workspace)
    names = {_file_name(table) for tables, _ in ID_COLUMNS for table in tables}
    return names == read_checksums(folder).keys() and not damaged_files(folder)


def write_templates(workspace: Workspace) -> None:
    """Write the templates: as a new folder, or one by one if they may be in use."""
    files = {
        _file_name(table): parquet.encode(pl.DataFrame(schema={column: pl.String, **table.dtypes}))
        for tables, column in ID_COLUMNS
        for table in tables
    }
    files[CHECKSUMS] = as_text({name: checksum(data) for name, data in files.items()})
    folder = _folder(workspace)
    if folder.exists():
        for name, data in files.items():
            workspace.write(folder / name, data)
        return
    with workspace.staged(folder) as staged:
        staged.mkdir()
        for name, data in files.items():
            (staged / name).write_bytes(data)


def _folder(workspace: Workspace) -> Path:
    return workspace.root / HIDDEN_FOLDER / "templates"


def _file_name(table: Table) -> str:
    return f"{table.name}.parquet"
