"""The refresh flow: download, ingest, refit, and run the studies whose inputs have changed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from filelock import FileLock, Timeout

from tailrace.flows.downloads.source import download
from tailrace.flows.fit import fit_if_needed
from tailrace.flows.ingest import ingest_example
from tailrace.flows.planning.chain import dependency_levels, upstream_studies
from tailrace.flows.planning.prepare import prepare_study
from tailrace.flows.planning.settings import Settings, read_settings
from tailrace.flows.planning.study_file import StudyFile, read_study
from tailrace.flows.report.outcomes import Problem, RefreshResult
from tailrace.flows.run import solve_and_store
from tailrace.flows.runtime.alerts import send_alert, stale_series
from tailrace.flows.runtime.dispatch import dispatch
from tailrace.flows.runtime.solvers import StudySolver
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.options import default_options, with_defaults
from tailrace.flows.storage.snapshot import system_names
from tailrace.flows.storage.watched import ingest_watched_folder
from tailrace.transforms.readers.base import Options
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.query import Reader
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

# Runs made with --set are left out: they do not show whether the study file is up to date.
LAST_FINGERPRINTS = """
    SELECT study, arg_max(fingerprint, created_at)
    FROM runs JOIN run_origins USING (run_id)
    WHERE changes IS NULL
    GROUP BY study
"""


def refresh_on_prefect(location: Path | None) -> RefreshResult:
    workspace = Workspace.locate(location)
    workspace.require()
    read_settings(workspace)  # report bad settings before the slow start of Prefect
    with _refresh_lock(workspace):  # two embedded servers would share one database
        return dispatch("refresh", workspace, refresh, always_tracked=True)


def refresh(steps: Steps, workspace: Workspace, now: datetime | None = None) -> RefreshResult:
    """Bring a workspace up to date. A step that fails is recorded, and the others go on."""
    settings, done = read_settings(workspace), RefreshResult()
    with _refresh_lock(workspace):
        now = now or datetime.now(UTC)
        _ingest_sources(steps, workspace, settings, now, done)
        for system in system_names(workspace):
            with done.recording_errors(f"the curves of {system}"):
                fit_if_needed(steps, workspace, system)
        with done.recording_errors("the studies"):
            _run_studies(steps, workspace, now, done)
        for warning in (warning for outcome in done.ingested for warning in outcome.warnings):
            log.warning("%s", warning)
        done.stale = stale_series(workspace, settings.stale_after_hours, now)
        for message in done.stale:
            log.warning("%s", message)
        messages = [problem.message for problem in done.problems] + done.stale
        send_alert(workspace, settings.webhook, "refresh", messages)
    return done


@contextmanager
def _refresh_lock(workspace: Workspace) -> Iterator[None]:
    """Hold the refresh lock. If another refresh holds it, wait until that one ends."""
    workspace.private.mkdir(parents=True, exist_ok=True)
    lock = FileLock(workspace.private / "refresh.lock", is_singleton=True)
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        log.info("Waiting for another refresh to end")
        held = lock.acquire()
    with held:
        yield


def _ingest_sources(
    steps: Steps, workspace: Workspace, settings: Settings, now: datetime, done: RefreshResult
) -> None:
    """Ingest each source and then the inbox, so that a manual correction replaces a download."""
    lake, today = Lake(workspace), now.astimezone(ZoneInfo(settings.timezone)).date()

    def ingest_folder(name: str, folder: Path, options: Options) -> None:
        outcomes = steps(f"Ingest {name}", partial(ingest_watched_folder, lake, folder, options))
        done.ingested += outcomes
        done.problems += [
            Problem("bad input", o.message or "") for o in outcomes if o.status == "refused"
        ]

    for name, source in settings.sources.items():
        with done.recording_errors(name):
            if source.folder:
                folder = workspace.root / Path(source.folder).expanduser()
                options = with_defaults(source.options(settings.timezone), workspace)
                ingest_folder(name, folder, options)
                continue
            files = steps(f"Download {name}", partial(download, lake, name, source, today))
            done.downloads += files
            done.ingested += [outcome for file in files for outcome in file.ingested]
            done.problems += [
                Problem("failed", f"{name}, {file.file}: {file.message}")
                for file in files
                if file.status == "failed"
            ]
    with done.recording_errors("the inbox"):
        workspace.inbox.mkdir(exist_ok=True)
        ingest_folder("the inbox", workspace.inbox, default_options(workspace))


def _run_studies(steps: Steps, workspace: Workspace, now: datetime, done: RefreshResult) -> None:
    """Run the studies that are out of date, each after those that it depends on."""
    with Reader(workspace) as reader:
        last_fingerprints = dict(reader.sql(LAST_FINGERPRINTS).iter_rows())
    files, dependencies = _find_studies(steps, workspace, done)
    with StudySolver(workspace) as solver:
        for level in dependency_levels(files, dependencies):
            submitted = []
            for file in level:
                with done.recording_errors(file.name):
                    if blocking := dependencies[file.name] & done.waiting.keys():
                        done.waiting[file.name] = done.waiting[min(blocking)]
                        continue
                    prepared = prepare_study(workspace, file, now)
                    if prepared.fingerprint == last_fingerprints.get(file.name):
                        done.up_to_date.append(file.name)
                    elif awaited := prepared.awaited_prices():
                        done.waiting[file.name] = awaited
                    else:
                        submitted.append((prepared, solver.submit(prepared)))
            for prepared, pending in submitted:
                with done.recording_errors(prepared.file.name):
                    branch = steps.with_prefix(prepared.file.name)
                    done.add_run(solve_and_store(branch, workspace, prepared, pending))


def _find_studies(
    steps: Steps, workspace: Workspace, done: RefreshResult
) -> tuple[list[StudyFile], dict[str, set[str]]]:
    """Return the studies in studies/ and upstream of them, and what each depends on, by name."""
    files: dict[str, StudyFile] = {}
    dependencies: dict[str, set[str]] = {}
    for path in sorted(workspace.studies.glob("[!.]*.toml")):
        with done.recording_errors(path.stem):
            file = read_study(path, {})
            for each in (*upstream_studies(workspace, file), file):
                if each.example and each.name not in files:
                    ingest_example(steps, workspace, each.example)
                names = {source.name for source in upstream_studies(workspace, each)}
                files[each.name] = each
                dependencies[each.name] = (names | {each.start_from or ""}) - {each.name}
    return list(files.values()), dependencies
