from datetime import date

import pytest

from tailrace.flows.downloads.settings import SourceSettings
from tailrace.flows.downloads.source import download
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.workspace import Workspace


@pytest.fixture
def home(empty_workspace):
    return empty_workspace


@pytest.fixture
def fetch(home, publisher):
    """Download one source from the local publisher, and return the status of each file."""

    def call(day, **keys):
        publisher.served.clear()
        keys |= (
            {"mirror": publisher.url} if "feed" in keys else {"url": publisher.url + keys["url"]}
        )
        lake, today = Lake(Workspace.locate(home)), date.fromisoformat(day)
        call.files = download(lake, "s", SourceSettings(**keys), today)
        return {file.file: file.status for file in call.files}

    return call
