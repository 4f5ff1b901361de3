"""The options with which a workspace reads files when the user gives none."""

from dataclasses import replace
from typing import Any, get_args

from tailrace.errors import InputError
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options
from tailrace.warehouse.workspace import Workspace


def default_options(workspace: Workspace) -> Options:
    return with_defaults(Options(timezone=workspace.timezone), workspace)


def with_defaults(options: Options, workspace: Workspace) -> Options:
    """Return the options with the workspace's settings for what a file leaves ambiguous."""
    return replace(
        options,
        default_decimal=_setting(workspace, "decimal", get_args(DecimalMark)),
        default_dates=_setting(workspace, "dates", get_args(DateOrder)),
    )


def _setting(workspace: Workspace, key: str, choices: tuple[str, ...]) -> Any:
    value = workspace.settings.get(key)
    if value is not None and value not in choices:
        allowed = " or ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{workspace.settings_file}: {key} must be {allowed}, and not {value!r}")
    return value
