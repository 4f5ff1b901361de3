"""The result of a refresh, and the error to report for the outcome of any flow."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from tailrace.errors import InputError, TailraceError
from tailrace.flows.downloads.source import Download
from tailrace.flows.storage.sources import Ingested, refusal_messages
from tailrace.warehouse.runs import Run

log = logging.getLogger(__name__)


def failure_reason(outcome: object) -> str | None:
    """Return the reason why a flow with this outcome has failed, or None if it has not."""
    match outcome:
        case Run(status="infeasible" | "failed"):
            return outcome.row["message"] or None
        case RefreshResult():
            return outcome.error_message
        case list():  # the sources of an ingest
            return refusal_messages(outcome)
        case dict():  # the runs of a backtest, of which only the last can lack a schedule
            day = max(outcome)
            return f"{day}: {cause}" if (cause := failure_reason(outcome[day])) else None
    return None


@dataclass(frozen=True)
class Problem:
    kind: Literal["bad input", "infeasible", "failed"]
    message: str


@dataclass
class RefreshResult:
    """The outcome of a refresh. `waiting` gives, by study, the prices that it waits for."""

    downloads: list[Download] = field(default_factory=list)
    ingested: list[Ingested] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    up_to_date: list[str] = field(default_factory=list)
    waiting: dict[str, str] = field(default_factory=dict)
    stale: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    @property
    def error_message(self) -> str | None:
        return "\n".join(problem.message for problem in self.problems) or None

    @property
    def summary(self) -> list[str]:
        lines = []
        for source in dict.fromkeys(file.source for file in self.downloads):
            counts = Counter(file.status for file in self.downloads if file.source == source)
            lines.append(f"{source}: " + ", ".join(f"{n:,} {word}" for word, n in counts.items()))
        stored = [outcome for outcome in self.ingested if outcome.status == "stored"]
        rows = sum(sum(outcome.rows.values()) for outcome in stored)
        rejected = sum(outcome.rejected for outcome in stored)
        return [
            *lines,
            f"Rows: {rows:,} stored, {rejected:,} rejected." if stored else "No new data.",
            *(f"{run.row['study']}: {run.claims.status}, run {run.run_id}" for run in self.runs),
            *(f"{study}: waiting for {subject}" for study, subject in self.waiting.items()),
            f"Studies: {len(self.runs)} run, {len(self.up_to_date)} up to date.",
        ]

    def add_run(self, run: Run) -> None:
        self.runs.append(run)
        if cause := failure_reason(run):
            self.problems.append(Problem(run.row["status"], f"{run.row['study']}: {cause}"))

    @contextmanager
    def recording_errors(self, subject: str) -> Iterator[None]:
        """Record any exception as a problem, even a bug, so that the other work can go on."""
        try:
            yield
        except InputError as error:
            self.problems.append(Problem("bad input", str(error)))
        except (TailraceError, OSError) as error:
            self.problems.append(Problem("failed", f"{subject}: {error}"))
        except Exception as error:
            log.exception("%s failed", subject)
            self.problems.append(Problem("failed", f"{subject}: {error!r}"))
