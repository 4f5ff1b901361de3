"""Imports point one way: flows → models → transforms → the warehouse's schemas."""

import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BASE = ("tailrace.aliases", "tailrace.errors", "tailrace.warehouse.schemas")
ALLOWED = {
    "warehouse/schemas": BASE,
    "warehouse": (*BASE, "tailrace.warehouse"),
    "transforms": (*BASE, "tailrace.transforms"),
    "models": (*BASE, "tailrace.transforms", "tailrace.models"),
    "flows": (
        *BASE,
        "tailrace.warehouse",
        "tailrace.transforms",
        "tailrace.models",
        "tailrace.flows",
    ),
}


def imports(paths):
    found = {
        name
        for path in paths
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in ([node.module] if hasattr(node, "module") else [n.name for n in node.names])
    }
    assert found
    return found


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_those_below_it(layer):
    ours = {name for name in imports((ROOT / layer).rglob("*.py")) if name.startswith("tailrace")}
    assert {name for name in ours if not name.startswith(ALLOWED[layer])} == set()


@pytest.mark.parametrize(
    ("layer", "banned"),
    [
        ("warehouse", {"prefect"}),
        ("transforms", {"prefect", "duckdb"}),
        ("models", {"prefect", "duckdb"}),
    ],
)
def test_only_flows_know_prefect_and_no_study_knows_duckdb(layer, banned):
    assert not {name.split(".")[0] for name in imports((ROOT / layer).rglob("*.py"))} & banned


def test_the_command_line_reaches_prefect_only_through_flows():
    assert not any("prefect" in name for name in imports((ROOT / "src/tailrace").glob("*.py")))


def test_every_package_and_data_file_is_declared_for_the_wheel():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    for package, folder in setup["package-dir"].items():
        files = [p for p in (ROOT / folder).rglob("*") if p.is_file() and not p.is_symlink()]
        files = [p for p in files if "__pycache__" not in p.parts]
        data = {
            path
            for owner, patterns in setup["package-data"].items()
            if f"{owner}.".startswith(f"{package}.")
            for pattern in patterns
            for path in (ROOT / folder).joinpath(*owner[len(package) :].split(".")).glob(pattern)
        }
        modules = {p.parent.relative_to(ROOT / folder).parts for p in files if p.suffix == ".py"}
        assert {".".join((package, *parts)) for parts in modules} <= set(setup["packages"])
        assert {p for p in files if p.suffix != ".py"} <= data
