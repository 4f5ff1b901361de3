"""Find stale series, and post a flow's problems to a webhook."""

import json
import logging
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import httpx

from tailrace.errors import InputError, did_you_mean
from tailrace.flows.downloads.credentials import describe_failure, expand_address, unlogged_requests
from tailrace.warehouse.query import Reader
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

# A longer wait delays the end of a flow, and a shorter one loses alerts to a slow webhook.
TIMEOUT_SECONDS = 10


def stale_series(workspace: Workspace, limits: Mapping[str, float], now: datetime) -> list[str]:
    """Return a message for each stale series, and for each limit that matches no series.

    `limits` are in hours. A limit on PLD covers PLD/SE and the other zones that have none.
    """
    if not limits:
        return []
    with Reader(workspace) as reader:
        stored = reader.sql("SELECT table_name, series, ends FROM freshness ORDER BY ALL")
    messages = [
        f"no series is named {name}.{did_you_mean(name, stored['series'])}"
        for name in limits
        if not any(_covers(name, series) for series in stored["series"])
    ]
    for table, series, ends in stored.iter_rows():
        name = max((name for name in limits if _covers(name, series)), key=len, default=None)
        if name is not None and (now - ends) / timedelta(hours=1) > limits[name]:
            messages.append(f"{series} in {table} is stale: it ends at {ends:%Y-%m-%d %H:%M} UTC")
    return messages


def _covers(name: str, series: str) -> bool:
    return f"{series}/".startswith(f"{name}/")


def send_alert(
    workspace: Workspace, webhook: str | None, flow: str, problems: Sequence[str]
) -> None:
    """Post the problems to the webhook, unless this flow posted the same ones last time."""
    record, content = workspace.private / "alerts" / f"{flow}.json", json.dumps(problems).encode()
    try:
        webhook = webhook and expand_address(webhook, "webhook")
    except InputError as error:
        log.warning("No alert can be sent: %s.", error)
        return
    if not webhook or not problems:
        record.unlink(missing_ok=True)
        return
    if record.exists() and record.read_bytes() == content:
        return
    text = "\n".join([f"Tailrace, {flow} in {workspace.root.name}:", *problems])
    body = {"text": text, "flow": flow, "workspace": str(workspace.root), "problems": problems}
    try:
        with unlogged_requests():
            response = httpx.post(webhook, json=body, timeout=TIMEOUT_SECONDS)
        if response.is_success:
            workspace.write(record, content)
        else:
            log.warning("The webhook answered HTTP %s.", response.status_code)
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        log.warning("The webhook failed: %s.", describe_failure(error))
