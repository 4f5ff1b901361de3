"""Bring a workspace of format 1 to format 2, which has checksums, files and withdrawals.

No stored file changes. Each step can be repeated, and the number in the settings changes last, so
after a kill the next command starts again.
"""

import logging
import re
from pathlib import Path

import polars as pl
from polars.exceptions import PanicException, PolarsError

from tailrace.warehouse.checksums import CHECKSUMS, as_text, checksum
from tailrace.warehouse.workspace import FORMAT, Workspace

log = logging.getLogger(__name__)

FORMAT_LINE = re.compile(rb"""^((?:\xef\xbb\xbf)?[ \t]*["']?format["']?[ \t]*=[ \t]*)1\b""", re.M)
UTF16_MARKS = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
# No file has this checksum, so one that cannot be read counts as damaged, and can be repaired.
UNREADABLE = "0" * 64


def migrate(workspace: Workspace) -> None:
    """Upgrade the workspace if its format is an earlier one."""
    if workspace.format == FORMAT or Workspace(workspace.root).format == FORMAT:
        return
    with workspace.write_lock():
        if Workspace(workspace.root).format == FORMAT:
            return
        for folder in (*workspace.lake.iterdir(), *workspace.runs.iterdir()):
            if folder.is_dir() and not (folder / CHECKSUMS).exists():
                checksums = {path.name: _checksum(path) for path in folder.glob("*.parquet")}
                workspace.write(folder / CHECKSUMS, as_text(checksums))
        workspace.write(workspace.settings_file, _renumbered(workspace.settings_file.read_bytes()))
    log.warning("%s now has format %d, which earlier releases do not open.", workspace.root, FORMAT)


def _checksum(path: Path) -> str:
    try:
        pl.read_parquet_schema(data := path.read_bytes())
    except (PolarsError, PanicException):
        return UNREADABLE
    return checksum(data)


def _renumbered(settings: bytes) -> bytes:
    """Return the settings with the present format, and with every other byte as it was."""
    if encoding := UTF16_MARKS.get(settings[:2]):
        return _renumbered(settings.decode(encoding).encode()).decode().encode(encoding)
    return FORMAT_LINE.sub(rb"\g<1>%d" % FORMAT, settings, count=1)
