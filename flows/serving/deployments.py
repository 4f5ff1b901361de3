"""Register the forms with the server, and run each flow run in a process of its own."""

import asyncio
import os
import signal
from collections.abc import Callable

from prefect import get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from tailrace.flows.planning.settings import settings_of
from tailrace.flows.serving.form_layout import lay_out
from tailrace.flows.serving.forms import flows_of
from tailrace.warehouse.workspace import Workspace

POLL_SECONDS = 2
MIN_AT_ONCE = 4
OURS = "toml-"


async def run_deployments(workspace: Workspace, name: str, ready: Callable[[], None]) -> None:
    """Until Ctrl-C or SIGTERM, which cancel the runs under way and pause the schedules."""
    settings = settings_of(workspace)
    schedules = [
        Cron(schedule.cron, timezone=schedule.timezone or settings.timezone, slug=_slug(place, key))
        for place, (key, schedule) in enumerate(settings.schedules.items(), 1)
    ]
    limit = max(os.cpu_count() or 0, MIN_AT_ONCE)
    runner = Runner(name, query_seconds=POLL_SECONDS, prefetch_seconds=0, limit=limit)
    for flow in flows_of(workspace.root):
        own = schedules if flow.name == "refresh" else []
        deployment = await runner.aadd_flow(
            flow,
            name,
            schedules=own,
            description=flow.description,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        form = flow.parameters.model_dump_for_openapi()
        lay_out(form.get("definitions", {}))
        async with get_client() as client:
            # Prefect reads an empty list as "leave the schedules as they are".
            for old in [] if own else await client.read_deployment_schedules(deployment):
                if old.slug and old.slug.startswith(OURS):
                    await client.delete_deployment_schedule(deployment, old.id)
            await client.update_deployment(
                deployment, DeploymentUpdate(parameter_openapi_schema=form)
            )
    running = asyncio.create_task(runner.start())
    while not (runner.started or running.done()):
        await asyncio.sleep(0.05)
    for stop in (name for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)):
        if signal.getsignal(getattr(signal, stop)) != signal.SIG_IGN:  # as under nohup
            signal.signal(getattr(signal, stop), runner.handle_sigterm)
    if not running.done():
        ready()
    await running


def _slug(place: int, name: str) -> str:
    return OURS + (name if name.isascii() and name.islower() else str(place))
