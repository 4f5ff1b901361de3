"""Register the flows with the server, and execute each flow run in its own process."""

import asyncio
import os
import signal
from collections.abc import Callable

from prefect import get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from tailrace.flows.planning.settings import read_settings
from tailrace.flows.serving.form_layout import arrange_form
from tailrace.flows.serving.forms import build_flows
from tailrace.warehouse.workspace import Workspace

POLL_SECONDS = 2  # a shorter interval starts runs sooner, but loads the server more
# At least this many runs may be active. Fewer would let long solves block a refresh.
MIN_CONCURRENT_RUNS = 4
SLUG_PREFIX = "toml-"  # marks the schedules that come from tailrace.toml


async def run_deployments(workspace: Workspace, name: str, on_ready: Callable[[], None]) -> None:
    """Serve until Ctrl-C or SIGTERM, which cancel the active runs and pause the schedules."""
    settings = read_settings(workspace)
    schedules = [
        Cron(times.cron, timezone=times.timezone or settings.timezone, slug=_slug(position, key))
        for position, (key, times) in enumerate(settings.schedules.items(), 1)
    ]
    limit = max(os.cpu_count() or 0, MIN_CONCURRENT_RUNS)
    runner = Runner(name, query_seconds=POLL_SECONDS, prefetch_seconds=0, limit=limit)
    for flow in build_flows(workspace.root):
        flow_schedules = schedules if flow.name == "refresh" else []
        deployment = await runner.aadd_flow(
            flow,
            name,
            schedules=flow_schedules,
            description=flow.description,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        form = flow.parameters.model_dump_for_openapi()
        arrange_form(form.get("definitions", {}))
        update = DeploymentUpdate(parameter_openapi_schema=form)
        async with get_client() as client:
            # Prefect reads an empty list as "leave the schedules as they are".
            for old in [] if flow_schedules else await client.read_deployment_schedules(deployment):
                if old.slug and old.slug.startswith(SLUG_PREFIX):
                    await client.delete_deployment_schedule(deployment, old.id)
            await client.update_deployment(deployment, update)
    running = asyncio.create_task(runner.start())
    while not (runner.started or running.done()):
        await asyncio.sleep(0.05)
    for stop in (name for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)):
        if signal.getsignal(getattr(signal, stop)) != signal.SIG_IGN:  # as under nohup
            signal.signal(getattr(signal, stop), runner.handle_sigterm)
    if not running.done():
        on_ready()
    await running


def _slug(position: int, name: str) -> str:
    return SLUG_PREFIX + (name if name.isascii() and name.islower() else str(position))
