"""Read a unit commitment instance of pglib-uc (Knueven, Ostrowski and Watson, 2020).

The JSON file gives one bus, `demand`, `reserves`, `renewables` and the thermal units' tables.
"""

import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import PurePath

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Options, Parsed, to_frames
from tailrace.transforms.readers.encoding import decode, preview

FORMAT = "pglib-uc instance"
# The start of a case that has no date.
UNDATED = datetime(2000, 1, 1, tzinfo=UTC)
BUS = AREA = "system"
KEYS = r'"(time_periods|thermal_generators|renewable_generators)"\s*:'
KINDS = {"wind": "wind", "pv": "solar", "csp": "solar", "solar": "solar"}


@dataclass(frozen=True)
class _Node:
    """A JSON value, with its file and its path in that file for error messages."""

    file: str
    path: str
    value: object

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}: {self.path or 'the instance'} {cause}")

    def members(self) -> dict[str, "_Node"]:
        if not isinstance(self.value, dict):
            raise self.error("must be an object")
        prefix = f"{self.path}." if self.path else ""
        return {key: _Node(self.file, prefix + key, value) for key, value in self.value.items()}

    def __getitem__(self, key: str) -> "_Node":
        if key not in (members := self.members()):
            raise self.error(f"has no '{key}'")
        return members[key]

    def items(self) -> list["_Node"]:
        if not isinstance(self.value, list) or not self.value:
            raise self.error("must be a list with at least one item")
        return [_Node(self.file, f"{self.path}[{n}]", item) for n, item in enumerate(self.value)]

    def number(self) -> float:
        if not isinstance(self.value, int | float) or not math.isfinite(self.value):
            raise self.error("must be a number")
        return float(self.value)

    def series(self, periods: float) -> list[float]:
        if len(items := self.items()) != periods:
            raise self.error(f"has {len(items)} values for {periods:g} periods")
        return [item.number() for item in items]


def is_instance(file: File) -> bool:
    text = preview(file, 65_536).lstrip()
    return text.startswith("{") and re.search(KEYS, text) is not None


def read_instance(file: File, options: Options) -> Parsed:
    try:
        instance = _Node(file.path, "", json.loads(decode(file), parse_int=float))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.path}, line {error.lineno}: the JSON is damaged or cut short ({error.msg})"
        ) from None
    except RecursionError:
        raise InputError(f"{file.path}: the JSON is nested too deeply") from None
    system, periods = str(options.system), instance["time_periods"].number()
    demand, start = instance["demand"].series(periods), _start(file)
    hours = [{"start": start + timedelta(hours=n), "hours": 1.0} for n in range(len(demand))]

    rows: defaultdict[str, list[Row]] = defaultdict(list)
    horizon = {"start": start, "hours": periods, "step_hours": 1.0, "periods": len(hours)}
    rows["systems"] = [horizon | {"format": FORMAT, "currency": "USD"}]
    rows["buses"] = [{"bus": BUS}]
    for hour, power in zip(hours, demand, strict=True):
        rows["demand"].append(hour | {"source": system, "zone": BUS, "power_mw": power})
    given = instance.members()
    if "reserves" in given:
        reserves = zip(hours, given["reserves"].series(periods), strict=True)
        rows["reserves"] = [hour | {"area": AREA, "up_mw": mw} for hour, mw in reserves if mw]
    for name, unit in instance["thermal_generators"].members().items():
        _add_thermal_unit(rows, name, unit)
    renewables = given["renewable_generators"].members() if "renewable_generators" in given else {}
    for name, unit in renewables.items():
        kind = next((kind for word, kind in KINDS.items() if word in name.lower()), "other")
        minima = unit["power_output_minimum"].series(periods)
        maxima = unit["power_output_maximum"].series(periods)
        rows["renewables"] += [
            dict(hour, unit=name, bus=BUS, kind=kind, available_mw=high, must_take_mw=low)
            for hour, low, high in zip(hours, minima, maxima, strict=True)
        ]
    with_file = {name: [row | {"file": file.path} for row in table] for name, table in rows.items()}
    return Parsed(to_frames(with_file, system))


def _start(file: File) -> datetime:
    """Return the date in a file name such as `2020-07-06.json`, or else `UNDATED`."""
    try:
        day = datetime.strptime(PurePath(file.name).stem, "%Y-%m-%d").replace(tzinfo=UTC)
    except ValueError:
        return UNDATED
    return day if 1900 <= day.year < 3000 else UNDATED


def _add_thermal_unit(rows: defaultdict[str, list[Row]], name: str, unit: _Node) -> None:
    """Add a unit. Its ramps limit the power above the minimum, also in a start and in a stop."""

    def number(key: str) -> float:
        return unit[key].number()

    min_mw, on = number("power_output_minimum"), bool(number("unit_on_t0"))
    up, down = number("ramp_up_limit"), number("ramp_down_limit")
    rows["thermal_units"].append(
        {
            "unit": name,
            "bus": BUS,
            "power_min_mw": min_mw,
            "power_max_mw": number("power_output_maximum"),
            "ramp_up_mw_per_h": up,
            "ramp_down_mw_per_h": down,
            "start_ramp_mw": min(number("ramp_startup_limit"), min_mw + up),
            "stop_ramp_mw": min(number("ramp_shutdown_limit"), min_mw + down),
            "min_up_hours": number("time_up_minimum"),
            "min_down_hours": number("time_down_minimum"),
            "must_run": bool(number("must_run")),
            "initially_on": on,
            "initial_hours": number("time_up_t0" if on else "time_down_t0"),
            "initial_power_mw": number("power_output_t0"),
        }
    )
    rows["thermal_costs"] += [
        {"unit": name, "power_mw": point["mw"].number(), "cost_per_h": point["cost"].number()}
        for point in unit["piecewise_production"].items()
    ]
    rows["thermal_start_costs"] += [
        {"unit": name, "off_hours": start["lag"].number(), "cost": start["cost"].number()}
        for start in unit["startup"].items()
    ]
