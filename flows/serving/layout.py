"""Make the schema of a form read like the study file that it stands for."""

from typing import Any

Schema = dict[str, Any]

# Pydantic leaves its own words on bounds that follow a validator, and the server ignores those.
BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def lay_out(definitions: dict[str, Schema]) -> None:
    """In place. Keys keep their names, and the needed ones come first and nested tables last."""
    for table in definitions.values():
        if "properties" not in table:
            continue
        table.pop("title", None)
        fields = table["properties"]
        if "const" in fields.get("kind", {}):
            del fields["kind"]
        required = table.get("required", [])
        table["properties"] = {
            key: _field(fields[key]) | {"title": key, "position": place}
            for place, key in enumerate(
                sorted(fields, key=lambda key: (key not in required, _is_table(fields[key])))
            )
        }


def _is_table(field: Schema) -> bool:
    return "$ref" in field or field.get("type") == "object"


def _field(field: Schema) -> Schema:
    """An optional key is a box left empty, and not a choice between a value and None."""
    choices = [_field(one) for one in field.get("anyOf", []) if one.get("type") != "null"]
    rest = {key: value for key, value in field.items() if key != "anyOf" and key not in BOUNDS}
    if rest.get("default") is None or "$ref" in rest:
        rest.pop("default", None)
    bounds = {BOUNDS[key]: value for key, value in field.items() if key in BOUNDS}
    if any(one.get("format") == "date-time" for one in choices):
        choices = [{"type": "string"}]  # a date, a time or "tomorrow", as in a file
    return (
        (choices[0] if len(choices) == 1 else {"anyOf": choices} if choices else {}) | bounds | rest
    )
