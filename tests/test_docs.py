"""The manual names every key and view, its links lead somewhere, and its examples run."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest
import typer
from pydantic import BaseModel

import tailrace
from tailrace.cli import app, main
from tailrace.flows.planning.settings import Settings
from tailrace.models.studies import STUDIES
from tailrace.transforms.readers.formats import PUBLISHED, Tabular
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


def test_the_glossary_points_to_names_that_exist():
    columns = {name for table in TABLES.values() for name in table.empty().columns}
    keys = {key for study in STUDIES.values() for key in keys_of(study)}
    rows = [line.split("|")[3] for line in PAGES[ROOT / "docs/glossary.md"].splitlines()[6:]]
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) - {*TABLES, *columns, *keys} == set()


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_in_the_manual_has_valid_keys(kind):
    blocks = re.findall(r"```toml\n(.*?)```", "\n".join(PAGES.values()), re.DOTALL)
    studies = [keys for keys in map(tomllib.loads, blocks) if keys.get("kind") == kind]
    assert [STUDIES[kind](**{"system": "s"} | keys) for keys in studies]


def test_every_command_in_the_manual_has_the_flags_that_it_is_given():
    commands = typer.main.get_command(app).commands
    lines = re.findall(r"(?:^|`)tailrace ([a-z]+)([^`\n]*)", "\n".join(CODE), re.MULTILINE)
    assert len(lines) > len(commands)
    for name, rest in lines:
        known = {flag for option in commands[name].params for flag in option.opts}
        assert set(re.findall(r" (--[a-z-]+)", rest)) <= known, (name, rest)


def test_the_tutorial_can_be_followed(tmp_path, monkeypatch, capsys):
    steps = r"(?:`([\w/.-]+)`:\n\n)?```(\w+)\n(.*?)```"
    folder = tmp_path
    for name, language, text in re.findall(steps, PAGES[ROOT / "docs/tutorial.md"], re.DOTALL):
        if language != "sh":
            path = folder / name
            path.parent.mkdir(exist_ok=True)
            path.write_text((path.read_text("utf-8") if name == "tailrace.toml" else "") + text)
        for program, *words in map(shlex.split, text.splitlines() if language == "sh" else ()):
            if program == "cd":
                folder /= words[0]
            elif words == ["refresh"]:  # Prefect's server must not outlive it
                subprocess.run([sys.executable, "-m", program, *words], cwd=folder, check=True)
            else:
                monkeypatch.chdir(folder)
                monkeypatch.setattr("sys.argv", [program, *words])
                with pytest.raises(SystemExit, match=r"^0$"):
                    main()
    runs = tailrace.sql("SELECT status, objective FROM runs ORDER BY run_id", workspace=folder)
    assert runs["status"].to_list() == ["optimal"] * 3
    assert runs["objective"][2] > runs["objective"][0]
    assert "report.html" in capsys.readouterr().out
    assert Settings.model_validate(tomllib.loads((folder / "tailrace.toml").read_text())).schedules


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


def test_the_reader_and_the_study_of_the_architecture_page_work(home, river, monkeypatch):
    page, names = PAGES[ROOT / "docs/architecture.md"], {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    monkeypatch.setitem(PUBLISHED, names["is_spot"], Tabular("Spot", names["read_spot"]))
    monkeypatch.setitem(STUDIES, "most-energy", names["MostEnergy"])
    (river / "spot.csv").write_text("DELIVERY;EUR_MWH\n2030-01-01 13:00;41,5\n2030-01-01 14:00;7\n")
    (river / "all.toml").write_text('kind = "most-energy"\nstart = 2030-01-01\nperiods = 4\n')
    tailrace.ingest(river, workspace=home)
    spot = tailrace.sql("SELECT price FROM prices WHERE zone = 'AT' ORDER BY start", workspace=home)
    assert spot["price"].to_list() == [41.5, 7]
    # The reservoir must end as it began, so the energy is that of 40 m³/s for four hours.
    assert tailrace.run(river / "all.toml", workspace=home).row["objective"] == pytest.approx(160)
