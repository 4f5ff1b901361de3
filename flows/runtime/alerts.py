"""Notice stale data, and tell a webhook what is wrong."""

import json
import logging
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import httpx

from tailrace.errors import suggest
from tailrace.warehouse.query import Reader
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 10


def stale_series(workspace: Workspace, limits: Mapping[str, float], now: datetime) -> list[str]:
    """A limit on PLD covers PLD/SE and the other zones, unless they have their own."""
    if not limits:
        return []
    with Reader(workspace) as reader:
        stored = reader.sql("SELECT table_name, series, ends FROM freshness ORDER BY ALL")
    stale = [
        f"no series is named {name}.{suggest(name, stored['series'])}"
        for name in limits
        if not any(_covers(name, series) for series in stored["series"])
    ]
    for table, series, ends in stored.iter_rows():
        name = max((name for name in limits if _covers(name, series)), key=len, default=None)
        if name is not None and (now - ends) / timedelta(hours=1) > limits[name]:
            stale.append(f"{series} in {table} is stale: it ends at {ends:%Y-%m-%d %H:%M} UTC")
    return stale


def _covers(name: str, series: str) -> bool:
    return f"{series}/".startswith(f"{name}/")


def alert(workspace: Workspace, webhook: str | None, flow: str, problems: Sequence[str]) -> None:
    """Post the problems, unless they are those that this flow last posted."""
    record, told = workspace.private / "alerts" / f"{flow}.json", json.dumps(problems).encode()
    if not webhook or not problems:
        record.unlink(missing_ok=True)
        return
    if record.exists() and record.read_bytes() == told:
        return
    text = "\n".join([f"Tailrace, {flow} in {workspace.root.name}:", *problems])
    body = {"text": text, "flow": flow, "workspace": str(workspace.root), "problems": problems}
    try:
        answer = httpx.post(webhook, json=body, timeout=TIMEOUT_SECONDS)
        if answer.is_success:
            workspace.write(record, told)
        else:
            log.warning("The webhook answered HTTP %s.", answer.status_code)
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        log.warning("The webhook failed: %s.", error)
