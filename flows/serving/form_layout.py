"""Make the schema of a form read like the study file that it stands for."""

from typing import Any

Schema = dict[str, Any]

# Pydantic leaves its own words on bounds that follow a validator, and the server ignores those.
BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
BOXES = ("string", "integer", "number", "array")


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
    """An optional text, number or list is a box left empty, not a choice between it and None."""
    rest = {key: value for key, value in field.items() if key not in BOUNDS}
    bounds = {BOUNDS[key]: value for key, value in field.items() if key in BOUNDS}
    if "$ref" in rest:
        rest.pop("default", None)  # the table's own keys have theirs
    if "anyOf" not in rest:
        return bounds | rest
    rest["anyOf"] = [_field(choice) for choice in rest["anyOf"]]
    choices: list[Schema] = [choice for choice in rest["anyOf"] if choice.get("type") != "null"]
    if any(choice.get("format") == "date-time" for choice in choices):
        choices = [{"type": "string"}]  # a date, a time or "tomorrow", as in a file
    if len(choices) > 1 or choices[0].get("type") not in BOXES:
        return bounds | rest
    return choices[0] | bounds | {k: v for k, v in rest.items() if k != "anyOf" and v is not None}
