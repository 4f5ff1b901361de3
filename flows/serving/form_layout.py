"""Rearrange the JSON schema of a form, so that it looks like a study file."""

from typing import Any

Schema = dict[str, Any]

# After a validator, pydantic writes bounds under its own names, which the server ignores.
BOUND_NAMES = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
INPUT_BOX_TYPES = ("string", "integer", "number", "array")


def arrange_form(definitions: dict[str, Schema]) -> None:
    """Title each field with its key, and put required keys first and tables last, in place."""
    for table in definitions.values():
        if "properties" not in table:
            continue
        table.pop("title", None)
        fields = table["properties"]
        if "const" in fields.get("kind", {}):
            del fields["kind"]
        required = table.get("required", [])
        table["properties"] = {
            key: _simplify(fields[key]) | {"title": key, "position": position}
            for position, key in enumerate(
                sorted(fields, key=lambda key: (key not in required, _is_table(fields[key])))
            )
        }


def _is_table(field: Schema) -> bool:
    return "$ref" in field or field.get("type") == "object"


def _simplify(field: Schema) -> Schema:
    """Return a field's schema, with an optional text, number or list as one plain input box."""
    rest = {key: value for key, value in field.items() if key not in BOUND_NAMES}
    bounds = {BOUND_NAMES[key]: value for key, value in field.items() if key in BOUND_NAMES}
    if "$ref" in rest:
        rest.pop("default", None)  # the table's keys have their own defaults
    if "anyOf" not in rest:
        return bounds | rest
    rest["anyOf"] = [_simplify(choice) for choice in rest["anyOf"]]
    choices: list[Schema] = [choice for choice in rest["anyOf"] if choice.get("type") != "null"]
    if any(choice.get("format") == "date-time" for choice in choices):
        choices = [{"type": "string"}]  # a date, a time or "tomorrow", as in a file
    if len(choices) > 1 or choices[0].get("type") not in INPUT_BOX_TYPES:
        return bounds | rest
    return choices[0] | bounds | {k: v for k, v in rest.items() if k != "anyOf" and v is not None}
