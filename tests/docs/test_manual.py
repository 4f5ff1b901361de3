"""The manual is current and names every key and table. Its links resolve and its examples run."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args
from unittest.mock import patch

import pytest
import typer
from pydantic import BaseModel

import tailrace
from tailrace import extension
from tailrace.cli import app, main
from tailrace.flows.planning.settings import Settings
from tailrace.models.studies import STUDIES
from tailrace.warehouse.schemas import TABLES
from tools import reference

ROOT = Path(__file__).parents[2]
PATHS = (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))
PAGES = {path: path.read_text("utf-8") for path in PATHS}
CODE = re.findall(r"```.*?```|`[^`]+`", "\n".join(PAGES.values()), re.DOTALL)
NAMED = set(re.findall(r"\w+", " ".join(CODE)))


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for argument in get_args(annotation):
        yield from keys_of(argument)


@pytest.mark.parametrize("name", reference.GENERATORS)
def test_the_generated_page_is_current(name):
    is_current = PAGES[reference.REFERENCE / name] == reference.page(name)
    assert is_current, f"docs/reference/{name} is out of date. Run `make docs`."


def test_a_shared_key_is_listed_once_and_a_changed_default_is_listed_for_its_study():
    groups = reference.keys_by_kinds()
    assert [kinds for kinds, keys in groups.items() if "system" in keys[""]] == [tuple(STUDIES)]
    assert groups[tuple(STUDIES)]["solver"]["gap"][1:4] == ("number", "`0.001`", "≥ 0, ≤ 1")
    assert list(groups["futures",]["solver"]) == ["gap"]
    assert groups["futures",]["solver"]["gap"].default == "`0.0001`"


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_key_is_in_the_manual(kind):
    assert set(keys_of(STUDIES[kind])) - NAMED == set()


def test_every_table_is_in_the_manual():
    assert set(TABLES) - NAMED == set()


def test_the_glossary_points_to_names_that_exist():
    columns = {name for table in TABLES.values() for name in table.empty().columns}
    keys = {key for study in STUDIES.values() for key in keys_of(study)}
    table = PAGES[ROOT / "docs/reference/glossary.md"].split("|---|---|---|\n")[1]
    rows = [line.split("|")[3] for line in table.splitlines()]
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) - {*TABLES, *columns, *keys} == set()


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_in_the_manual_has_valid_keys(kind):
    blocks = re.findall(r"```toml\n(.*?)```", "\n".join(PAGES.values()), re.DOTALL)
    studies = [keys for keys in map(tomllib.loads, blocks) if keys.get("kind") == kind]
    for keys in studies:
        keys.pop("start_from", None)  # It is a key of the file, which the study never sees.
    assert [STUDIES[kind](**{"system": "s"} | keys) for keys in studies]


def test_every_setting_in_the_guide_to_operation_is_valid():
    blocks = re.findall(r"```toml\n(.*?)```", PAGES[ROOT / "docs/how-to/operate.md"], re.DOTALL)
    assert [Settings.model_validate(tomllib.loads(block)) for block in blocks]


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
        (page.relative_to(ROOT), (page.parent / name).resolve() if name else page, anchor)
        for page, text in PAGES.items()
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(text))
    ]
    assert len(links) > len(PAGES)
    assert [link for link in links if not link[1].exists() or link[2] not in anchors(link[1])] == []


def test_the_python_example_runs(home, monkeypatch, capsys):
    monkeypatch.setenv("TAILRACE_WORKSPACE", str(home))
    example = re.search(r"```python\n(.*?)```", PAGES[ROOT / "docs/reference/python.md"], re.DOTALL)
    exec(example[1], {})
    assert "drowned-cascade" in capsys.readouterr().out


def test_the_study_and_the_reader_of_the_guide_work(home, river):
    guide = "\n".join(
        re.findall(r"```python\n(.*?)```", PAGES[ROOT / "docs/how-to/extend.md"], re.S)
    )
    (river / "spot.csv").write_text("DELIVERY;EUR_MWH\n2030-01-01 13:00;41,5\n2030-01-01 14:00;7\n")
    (river / "all.toml").write_text('kind = "max-energy"\nstart = 2030-01-01\nperiods = 4\n')
    with patch.dict(extension.STUDIES), patch.dict(extension.PUBLISHED):
        exec(guide, {})
        tailrace.ingest(river, workspace=home)
        run = tailrace.run(river / "all.toml", workspace=home)
    spot = tailrace.sql("SELECT price FROM prices WHERE zone = 'AT' ORDER BY start", workspace=home)
    assert spot["price"].to_list() == [41.5, 7]
    # The reservoir must end as it began, so the energy is that of 40 m³/s for four hours.
    assert run.row["objective"] == pytest.approx(160)
