"""The table that a file or a worksheet is named after."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

from tailrace.transforms.readers.own.layouts import LAYOUTS, Layout
from tailrace.transforms.readers.tabular.header import Header, name_key

OTHER_NAMES = {
    "plants": ("usinas", "centrais", "centrales", "plantas", "embalses"),
    "units": ("unidades", "maquinas", "grupos"),
    "level_volume": (
        *("volume_level", "cota_volume", "volume_cota", "stage_storage", "elevation_volume"),
        "cota_volumen",
    ),
    "tailrace_curves": (
        *("tailrace", "rating_table", "rating_curves", "tailwater"),
        *("curva_chave", "curvas_chave", "canal_de_fuga", "curva_de_jusante"),
    ),
    "hill_charts": ("hill_curves", "curva_colina", "curvas_colina", "curva_de_colina"),
    "maintenance": ("manutencao", "manutencoes", "mantenimiento"),
    "limits": ("limites",),
    "channels": ("canais", "canales"),
    "contracts": ("contratos",),
    "buses": ("bus", "barras", "nudos", "nodos"),
    "lines": ("linhas", "lineas"),
    "thermal_units": ("termicas",),
    "measurements": ("medicoes", "mediciones"),
    "releases": ("outflows", "defluencias", "vazao_defluente", "vazoes_defluentes", "desembalses"),
}
# The tables that a more general name also describes: `limits.csv` may hold `power_limits`.
SPECIAL_CASES = {
    "units": ("thermal_units",),
    "limits": ("unit_limits", "thermal_limits", "power_limits", "sum_limits", "gauge_limits"),
    "prices": ("price_scenarios",),
    "inflows": ("inflow_scenarios",),
    "wind": ("renewables",),
}
# Only such a file is taken for a table by its name alone. A deck has a `vazoes.dat`, for example.
TABLE_SUFFIXES = re.compile(r"(?i)\.(csv|tsv|txt|xls[xm](\[.*\])?|parquet)$")


@dataclass(frozen=True)
class Title:
    """A table that a name points to.

    The name is `exact` if only case and punctuation differ from the table's. A `synonym` is its
    singular or another name for it, and a `partial` name has other words too.
    """

    layout: Layout
    match: Literal["exact", "synonym", "partial"]

    def yields_to(self, table: str) -> bool:
        """Return whether a file of this name may hold `table`, if its header is right for that."""
        return self.match != "exact" or table in SPECIAL_CASES.get(self.layout.table.name, ())

    def claims(self, header: Header) -> bool:
        """Return whether a row that fits no table has enough in common with this one."""
        if self.match == "exact" and len(header.names) > 1 and TABLE_SUFFIXES.search(header.file):
            return True
        return self.layout.count_known(header) >= (2 if self.match == "partial" else 1)


def title_names(header: Header) -> list[str]:
    """Return the name of the file or worksheet. A workbook's only worksheet has the file's too."""
    stem = PurePath(header.file).stem
    is_only_sheet = header.title.endswith(f" {stem}") and not header.file.endswith("]")
    return [header.title.removesuffix(f" {stem}"), stem] if is_only_sheet else [header.title]


def words_of(name: str) -> list[str]:
    """Return the words of a name, in lower case and without accents: 'VazãoMédia_2' has two."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", plain)]


def find_title(header: Header) -> Title | None:
    """Return the table that the worksheet, or else its file, is named after."""
    names = title_names(header)
    for key in map(name_key, names):
        for layout in LAYOUTS:
            if key in (spellings := _spellings(layout)):
                return Title(layout, "exact" if key == spellings[0] else "synonym")
    phrases = {phrase for name in names for phrase in _phrases(name)}
    found = [(key, layout) for layout in LAYOUTS for key in _spellings(layout) if key in phrases]
    return Title(max(found, key=lambda pair: len(pair[0]))[1], "partial") if found else None


def _spellings(layout: Layout) -> list[str]:
    """Return the keys of a table's name, of its other names, and of their singular or plural."""
    keys = [name_key(name) for name in (layout.table.name, *OTHER_NAMES.get(layout.table.name, ()))]
    return [*keys, *(key[:-1] if key.endswith("s") else f"{key}s" for key in keys)]


def _phrases(name: str) -> set[str]:
    """Return the key of each run of whole words in a name, such as 'Alto HillCharts (2)'."""
    words = words_of(name)
    ends = range(len(words) + 1)
    return {"".join(words[first:last]) for last in ends for first in range(last)}
