"""The manual names every key and view, its links lead somewhere, and its Python runs."""

import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from tailrace.models.studies import STUDIES
from tailrace.warehouse.schemas import TABLES

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
CODE = re.findall(r"```.*?```|`[^`]+`", "\n".join(PAGES.values()), re.DOTALL)
NAMED = set(re.findall(r"\w+", " ".join(CODE)))


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for argument in get_args(annotation):
        yield from keys_of(argument)


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_key_is_in_the_manual(kind):
    assert set(keys_of(STUDIES[kind])) - NAMED == set()


def test_every_table_is_in_the_manual():
    assert set(TABLES) - NAMED == set()


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)$", PAGES.get(path, ""), re.MULTILINE)
        return {"", *(re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings)}

    def prose(text):
        return re.sub(r"```.*?```|^    .*?$", "", text, flags=re.DOTALL | re.MULTILINE)

    links = [
        (page.name, (page.parent / name).resolve() if name else page, anchor)
        for page, text in PAGES.items()
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(text))
    ]
    assert len(links) > len(PAGES)
    assert [link for link in links if not link[1].exists() or link[2] not in anchors(link[1])] == []


def test_the_python_example_runs(home, monkeypatch, capsys):
    monkeypatch.setenv("TAILRACE_WORKSPACE", str(home))
    example = re.search(r"```python\n(.*?)```", PAGES[ROOT / "docs/commands.md"], re.DOTALL)
    exec(example[1], {})
    assert "drowned-cascade" in capsys.readouterr().out
