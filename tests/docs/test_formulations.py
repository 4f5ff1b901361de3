"""The page of formulations links only functions that exist, and all that add constraints."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs/reference/formulations.md"
LINKS = {
    ((PAGE.parent / target).resolve().relative_to(ROOT), text.strip("`"))
    for text, target in re.findall(r"\[([^\]]+)\]\(([^)]+\.py[^)]*)\)", PAGE.read_text("utf-8"))
}


def functions_in(path):
    """Return a file's functions by name, and its methods as `Class.method`."""
    body = ast.parse((ROOT / path).read_text("utf-8")).body
    scopes = [("", body), *((f"{c.name}.", c.body) for c in body if isinstance(c, ast.ClassDef))]
    return {
        prefix + node.name: node
        for prefix, nodes in scopes
        for node in nodes
        if isinstance(node, ast.FunctionDef)
    }


def adds_constraints(node):
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)):
        return False
    # `RowBuilder.add` needs four arguments, which tells it from the `add` of a set.
    is_row_builder = node.func.attr == "add" and len(node.args) + len(node.keywords) >= 4
    return is_row_builder or node.func.attr in ("add_constraints", "add_rows")


def test_each_linked_function_is_defined_in_the_linked_file():
    assert LINKS
    missing = [(str(path), name) for path, name in LINKS if name not in functions_in(path)]
    assert missing == [], f"Correct these links in {PAGE.relative_to(ROOT)}."


def test_each_function_that_adds_constraints_is_linked():
    adding = {
        (path.relative_to(ROOT), name)
        for path in ROOT.glob("models/**/*.py")
        for name, function in functions_in(path).items()
        if any(map(adds_constraints, ast.walk(function)))
    }
    # One function for each way to add constraints shows that the search finds them all.
    assert {"add_water", "_add_ramp_limits", "Benders._add_cuts"} <= {name for _, name in adding}
    assert adding - LINKS == set(), f"Give their equations in {PAGE.relative_to(ROOT)}."
