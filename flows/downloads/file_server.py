"""Fetch files from a server that has an address for each, or lists them in a CKAN catalogue."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from urllib.parse import parse_qs, urljoin, urlsplit

from tailrace.flows.downloads.credentials import VARIABLE, expand_variables
from tailrace.flows.downloads.feeds import FIELD, Feed, Period
from tailrace.flows.downloads.http import Client, DownloadError, Fetched


@dataclass
class FileServer:
    """The server of a feed. `key` is the setting that gives its address."""

    client: Client
    feed: Feed
    key: str

    def fetch(self, path: str, period: Period, conditions: Mapping[str, str]) -> Fetched:
        if not self.feed.package:
            return self.client.fetch(self.feed.host + expand_variables(path, self.key), conditions)
        url = self._resources.get(path)
        return self.client.fetch(url, conditions) if url else Fetched("absent")

    @cached_property
    def _resources(self) -> dict[str, str]:
        """The addresses of the CKAN package's resources, by name."""
        url = f"{self.feed.host}/api/3/action/package_show?id={self.feed.package}"
        fetched = self.client.fetch(url, {})
        try:
            resources = json.loads(fetched.data)["result"]["resources"]
            return {
                item["name"].strip().lower().removesuffix(".csv"): urljoin(url, item["url"])
                for item in resources
                if item.get("name") and item.get("url")
            }
        except (ValueError, LookupError, TypeError, AttributeError):
            raise DownloadError(f"the server has no catalogue of {self.feed.package}") from None


@cache
def file_name(template: str) -> str:
    """Return the publisher's file name, which readers may need, after any fields it lacks.

    A variable gives its name, never its value.
    """
    parts = urlsplit(VARIABLE.sub(lambda variable: variable[0][2:-1], template))
    name = parse_qs(parts.query).get("filename", [parts.path.rstrip("/")])[0].rpartition("/")[2]
    missing = [f"{{{f}}}" for f in dict.fromkeys(FIELD.findall(template)) if f"{{{f}}}" not in name]
    return re.sub(r"[^\w.{}-]", "_", "-".join([*missing, name.strip(".") or "download"]))
