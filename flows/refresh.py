"""Bring a workspace up to date: download, ingest, refit, and run what has changed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from filelock import FileLock, Timeout

from tailrace.flows.downloads.source import download
from tailrace.flows.fit import fit, lacks_curves
from tailrace.flows.ingest import ingest_example
from tailrace.flows.planning.chain import upstream
from tailrace.flows.planning.examples import example_folder
from tailrace.flows.planning.prepare import Plan, plan_study
from tailrace.flows.planning.settings import Settings, settings_of
from tailrace.flows.planning.study_file import StudyFile, read_study
from tailrace.flows.report.outcomes import Problem, Refreshed
from tailrace.flows.run import run_plan
from tailrace.flows.runtime.alerts import alert, stale_series
from tailrace.flows.runtime.dispatch import dispatch
from tailrace.flows.runtime.solvers import solvers
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.snapshot import systems
from tailrace.flows.storage.sources import Ingested, ingest_path
from tailrace.models.case.keys import ShortTermStudy
from tailrace.transforms.curves.fit import FitOptions
from tailrace.transforms.readers.base import Options
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.query import Reader
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

# Runs with --set say nothing of whether the study's file is up to date.
LAST_FINGERPRINTS = """
    SELECT study, arg_max(fingerprint, created_at)
    FROM runs JOIN run_origins USING (run_id)
    WHERE changes IS NULL
    GROUP BY study
"""


def refresh_on_prefect(location: Path | None) -> Refreshed:
    workspace = Workspace.locate(location)
    workspace.require()
    settings_of(workspace)  # before the wait for Prefect
    pipeline = partial(refresh, workspace=workspace)
    with _one_at_a_time(workspace):  # two embedded servers would share one database
        return dispatch("refresh", workspace, pipeline, lambda it: it.fault, always_tracked=True)


def refresh(steps: Steps, workspace: Workspace, now: datetime | None = None) -> Refreshed:
    settings, done = settings_of(workspace), Refreshed()
    with _one_at_a_time(workspace):
        now = now or datetime.now(UTC)
        _gather(steps, workspace, settings, now, done)
        for system in systems(workspace):
            with done.despite_failure(f"the curves of {system}"):
                if lacks_curves(workspace, system):
                    fit(steps, workspace, system, FitOptions())
        with done.despite_failure("the studies"):
            _run_studies(steps, workspace, now, done)
        done.stale = stale_series(workspace, settings.stale_after_hours, now)
        for message in done.stale:
            log.warning("%s", message)
        told = [problem.message for problem in done.problems] + done.stale
        alert(workspace, settings.webhook, "refresh", told)
    return done


@contextmanager
def _one_at_a_time(workspace: Workspace) -> Iterator[None]:
    """A refresh that overlaps another waits, and then finds only what has come since."""
    workspace.private.mkdir(parents=True, exist_ok=True)
    lock = FileLock(workspace.private / "refresh.lock", is_singleton=True)
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        log.info("Waiting for another refresh to end")
        held = lock.acquire()
    with held:
        yield


def _gather(
    steps: Steps, workspace: Workspace, settings: Settings, now: datetime, done: Refreshed
) -> None:
    """The inbox comes last, so that a correction made by hand supersedes a download."""
    lake, today = Lake(workspace), now.astimezone(ZoneInfo(settings.timezone)).date()

    def watch(name: str, folder: Path, options: Options) -> None:
        outcomes = steps(f"Ingest {name}", partial(_ingest_watched, lake, folder, options))
        done.ingested += outcomes
        done.problems += [
            Problem("bad input", o.message or "") for o in outcomes if o.status == "refused"
        ]

    for name, source in settings.sources.items():
        with done.despite_failure(name):
            if source.folder:
                folder = workspace.root / Path(source.folder).expanduser()
                watch(name, folder, source.options(settings.timezone))
                continue
            files = steps(f"Download {name}", partial(download, lake, name, source, today))
            done.downloads += files
            done.ingested += [outcome for file in files for outcome in file.ingested]
            done.problems += [
                Problem("failed", f"{name}, {file.file}: {file.message}")
                for file in files
                if file.status == "failed"
            ]
    with done.despite_failure("the inbox"):
        workspace.inbox.mkdir(exist_ok=True)
        watch("the inbox", workspace.inbox, Options(timezone=settings.timezone))


def _ingest_watched(lake: Lake, folder: Path, options: Options) -> list[Ingested]:
    """A folder with nothing in it yet is no fault."""
    outcomes = ingest_path(lake, folder, options, watched=True)
    empty = f"{folder}: there is nothing to ingest in it"
    return [outcome for outcome in outcomes if outcome.message != empty]


def _run_studies(steps: Steps, workspace: Workspace, now: datetime, done: Refreshed) -> None:
    with Reader(workspace) as reader:
        last = dict(reader.sql(LAST_FINGERPRINTS).iter_rows())
    files, sources = _studies(steps, workspace, done)
    with solvers(workspace) as pool:
        for wave in _waves(files, sources):
            begun = []
            for file in wave:
                with done.despite_failure(file.name):
                    if behind := sources[file.name] & done.waiting.keys():
                        done.waiting[file.name] = done.waiting[min(behind)]
                        continue
                    plan = plan_study(workspace, file, now)
                    if plan.fingerprint == last.get(file.name):
                        done.up_to_date.append(file.name)
                    elif awaited := _awaited(plan):
                        done.waiting[file.name] = awaited
                    else:
                        begun.append((plan, pool.begin(plan.study, plan.inputs)))
            for plan, solving in begun:
                with done.despite_failure(plan.file.name):
                    done.note(run_plan(steps.about(plan.file.name), workspace, plan, solving))


def _studies(
    steps: Steps, workspace: Workspace, done: Refreshed
) -> tuple[list[StudyFile], dict[str, set[str]]]:
    """Those in studies/ and those that they rest on, and the names of each one's sources."""
    files: dict[str, StudyFile] = {}
    sources: dict[str, set[str]] = {}
    for path in sorted(workspace.studies.glob("[!.]*.toml")):
        with done.despite_failure(path.stem):
            file = read_study(path, {})
            for each in (*upstream(workspace, file), file):
                if each.example and each.name not in files:
                    ingest_example(steps, workspace, example_folder(each.example))
                read = {each.start_from or "", *(it.name for it in upstream(workspace, each))}
                files[each.name], sources[each.name] = each, read - {each.name}
    return list(files.values()), sources


def _waves(files: list[StudyFile], sources: dict[str, set[str]]) -> Iterator[list[StudyFile]]:
    """Each study after those whose results it reads. Those of one wave may be solved together."""
    while files:
        names = {file.name for file in files}
        # Studies that start from each other have no right order.
        wave = [file for file in files if names.isdisjoint(sources[file.name])] or files
        yield wave
        files = [file for file in files if file not in wave]


def _awaited(plan: Plan) -> str | None:
    """Prices that are known up to the present, but not yet for the day that a study rolls on to."""
    study, inputs = plan.study, plan.inputs
    rolls = getattr(plan.file.parse(), "start", None) == "tomorrow"
    if not (rolls and isinstance(study, ShortTermStudy)):
        return None
    horizon = study.horizon(inputs)
    present = (inputs.now - horizon.start).total_seconds() / 3600
    for selection in study.selections():
        if selection.key == "price":
            rows = inputs.tables[selection.table].filter(**selection.where)
            if present <= max(horizon.spans(rows)["end"]) < horizon.edges[-1]:
                return f"the prices of {'/'.join(selection.where.values())}"
    return None
