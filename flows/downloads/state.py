"""What earlier refreshes have learnt of a source, kept in a file beside its downloads."""

import hashlib
import json
import logging
from datetime import date, datetime
from pathlib import Path

from pydantic import BaseModel

from tailrace.flows.downloads.feeds import Period

log = logging.getLogger(__name__)

STATE_FILE = ".asked.json"


class State(BaseModel):
    """A source's state. A period is named by its first day.

    reading: a hash of the settings for which the state is valid.
    began: the first day that the source has ever needed.
    files: the conditional headers of each file that is in the lake.
    asked: the day on which each period was last checked.
    missing: the day on which each period was first found to be never published.
    refused: the files that failed at the last refresh although the server sent a later one.
    was_left: whether the last refresh left the source after too many refusals.
    not_before: the time before which the server wants no request.
    """

    reading: str
    began: date | None = None
    files: dict[str, dict[str, str]] = {}
    asked: dict[date, date] = {}
    missing: dict[date, date] = {}
    refused: list[str] = []
    was_left: bool = False
    not_before: datetime | None = None

    def is_due(self, period: Period, has_file: bool, today: date, trailing_days: int) -> bool:
        """Return whether to ask for a period: until it is final, and while it has no file.

        The wait for a missing file is as long as it has been missing, so it doubles each time.
        """
        asked = self.asked.get(period.first)
        if asked is None or (asked - period.last).days <= trailing_days:
            return True
        if has_file:
            return False
        since = self.missing.get(period.first)
        return since is None or (today - asked).days >= max((asked - since).days, 1)

    def record(self, period: Period, today: date, is_found: bool) -> None:
        self.asked[period.first] = today
        if is_found:
            self.missing.pop(period.first, None)
        else:
            self.missing.setdefault(period.first, today)


def read_state(folder: Path, signature: str) -> State:
    """Return the stored state, or an empty one if the settings in `signature` have changed."""
    reading = hashlib.sha256(signature.encode()).hexdigest()  # An address may hold a secret.
    try:
        stored = State.model_validate(json.loads((folder / STATE_FILE).read_bytes()))
        if stored.reading in (reading, signature):  # Earlier releases stored it as plain text.
            return stored.model_copy(update={"reading": reading})
    except FileNotFoundError:
        pass
    except (OSError, ValueError):
        log.warning(
            "%s cannot be read, so days that earlier refreshes missed may not be fetched. Set "
            "`since` in the source to fetch them.",
            folder / STATE_FILE,
        )
    return State(reading=reading)
