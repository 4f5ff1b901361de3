"""Read from a worksheet's XML what its values do not show: merged cells, formats, hidden rows."""

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from tailrace.errors import InputError
from tailrace.transforms.readers.files import ZIP_ERRORS

DAMAGED = "it is damaged, or is not an XLSX workbook"
Position = tuple[int, int]  # A row and a column, from 0.
BUILT_IN_PERCENT_FORMATS = ("9", "10")
# In a number format, text in quotes or after a backslash is shown as it is, and scales nothing.
LITERAL_TEXT = r'"[^"]*"|[\\_*].|\[[^\]]*\]'


@dataclass(frozen=True)
class Appearance:
    """How the worksheet `name` of the workbook at `path` is shown."""

    path: str
    archive: zipfile.ZipFile
    name: str

    @cached_property
    def merged(self) -> list[tuple[Position, Position]]:
        """The first and the last cell of each merged range."""
        after_cells = self._xml[self._xml.rfind(b"sheetData") :]
        ranges = (tag["ref"].split(":") for tag in _tags(after_cells, "mergeCell") if "ref" in tag)
        return [(_position(corners[0]), _position(corners[-1])) for corners in ranges]

    def percent_cells(self) -> list[Position]:
        """Return the cells that show their value times 100, with a percent sign."""
        styles = self._part(self._target("Type", "/styles"))
        formats = set(BUILT_IN_PERCENT_FORMATS)
        for tag in _tags(_element(styles, "numFmts"), "numFmt"):
            if "%" in re.sub(LITERAL_TEXT, "", tag.get("formatCode", "")):
                formats.add(tag.get("numFmtId", ""))
        cell_styles = enumerate(_tags(_element(styles, "cellXfs"), "xf"))
        ids = "|".join(str(index) for index, tag in cell_styles if tag.get("numFmtId") in formats)
        return self._cells(rf'(?=[^>]*\ss="(?:{ids})")') if ids else []

    def uncalculated_cells(self) -> list[Position]:
        """Return the cells with a formula but no result, as some programs write them."""
        if b"</f>" not in self._xml:
            return []
        return self._cells(r'(?![^>]*t="str")(?=[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>)')

    def hidden_rows(self) -> list[int]:
        """Return the numbers of the rows that are hidden or filtered out."""
        if b' hidden="' not in self._xml:
            return []
        rows = (tag for tag in _tags(self._xml, "row") if tag.get("hidden") in ("1", "true"))
        return [int(tag["r"]) for tag in rows if "r" in tag]

    def _cells(self, condition: str) -> list[Position]:
        pattern = rf'<(?:\w+:)?c{condition}(?:\s[^>]*?)?\sr="([A-Z]+\d+)"'
        return [_position(cell.decode()) for cell in re.findall(pattern.encode(), self._xml)]

    @cached_property
    def _xml(self) -> bytes:
        sheets = _tags(self._part("xl/workbook.xml"), "sheet")
        link = next((tag.get("id") for tag in sheets if tag.get("name") == self.name), None)
        return self._part(self._target("Id", link)) if link else b""

    def _target(self, attribute: str, ending: str) -> str:
        """Return the path of the part that the workbook links to with this attribute."""
        for tag in _tags(self._part("xl/_rels/workbook.xml.rels"), "Relationship"):
            if f"/{tag.get(attribute)}".endswith(f"/{ending.lstrip('/')}"):
                return posixpath.normpath(posixpath.join("/xl", tag.get("Target", ""))).lstrip("/")
        return ""

    def _part(self, path: str) -> bytes:
        names = {name.lower(): name for name in self.archive.namelist()}
        try:
            return self.archive.read(names[path.lower()]) if path.lower() in names else b""
        except ZIP_ERRORS:
            raise InputError(f"{self.path}: {DAMAGED}") from None


def _element(xml: bytes, name: str) -> bytes:
    found = re.search(rf"(?s)<(?:\w+:)?{name}\b.*?</(?:\w+:)?{name}>".encode(), xml)
    return found[0] if found else b""


def _tags(xml: bytes, name: str) -> Iterator[dict[str, str]]:
    """Yield the attributes of each element of this name, without the prefixes of namespaces."""
    for tag in re.findall(rf"""<(?:\w+:)?{name}(?=[\s/>])(?:"[^"]*"|[^">])*>""".encode(), xml):
        pairs = re.findall(r"""(\w+)=(["'])(.*?)\2""", tag.decode(errors="replace"))
        yield {key: html.unescape(value) for key, _, value in pairs}


def _position(reference: str) -> Position:
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters.strip("$"):
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :] or 1) - 1, column - 1
