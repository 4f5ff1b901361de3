"""Self-scheduling of the Rio Grande: counted units against binaries, and against PyPSA."""

import logging
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import polars as pl

from benchmarks.common import DATA, NATIONAL_DAY, run_parts, timed
from benchmarks.inputs import ingested, read
from tailrace.models.case.keys import Inputs
from tailrace.models.studies.self_schedule.study import SelfSchedule

PRICES = DATA / "ccee" / "PLD_HORARIO_2025.csv"
RIO_GRANDE = [str(code) for code in (1, 2, 4, *range(6, 13), *range(14, 19))]
FASTER, GAP = 5, 0.001
START = datetime(2030, 1, 1, tzinfo=UTC)
M3S_HOURS_PER_HM3 = 1 / 0.0036


def solve(title, inputs, **keys):
    result, _, seconds = timed(lambda: SelfSchedule(system="case", **keys).run(inputs))
    proved = "no proof" if result.gap is None else f"{result.objective:,.2f}, gap {result.gap:.3%}"
    print(f"  {title}: {result.status}, {proved}, {seconds:.1f} CPU s", flush=True)
    return result, seconds


def grouping():
    print("The Rio Grande's day, with units that have a minimum and a start cost")
    inputs = ingested(NATIONAL_DAY, PRICES)
    inputs.tables["prices"] = inputs.tables["prices"].filter(zone="SE")
    units = {"min_power_pct": 50, "start_cost_per_mw": 15}
    keys = {"plants": RIO_GRANDE, "price": "PLD/SE", "periods": 24, "step": "1h", "units": units}
    _, ours = solve("counted", inputs, solver={"gap": GAP}, **keys)
    each = {"gap": GAP, "group_units": False, "time_limit": 2 * FASTER * ours}
    _, theirs = solve("a binary each", inputs, solver=each, **keys)
    print(f"  Binaries took {theirs / ours:.1f}× as long")


def synthetic_chain(count=15, periods=336):
    """Plants of constant head, each above the next, and two weeks of hourly prices."""
    random, names = np.random.default_rng(0), [f"p{n}" for n in range(count)]
    plants = pl.DataFrame(
        {
            "plant": names,
            "downstream": [*names[1:], None],
            "volume_max_hm3": random.uniform(20, 400, count),
            "productivity_mw_per_m3s": random.uniform(0.2, 1, count),
            "flow_m3s": random.uniform(20, 80, count),
        }
    ).with_columns(
        initial_volume_hm3=pl.col("volume_max_hm3") / 2,
        power_max_mw=2 * pl.col("flow_m3s").cum_sum() * pl.col("productivity_mw_per_m3s"),
    )
    hours = np.arange(periods)
    return plants, 60 + 25 * np.sin(hours * np.pi / 12) + random.uniform(0, 20, periods)


def with_tailrace(plants, prices):
    starts = [START + timedelta(hours=hour) for hour in range(len(prices))]
    series = {"market": "M", "zone": "Z", "start": starts, "price": prices, "currency": "EUR"}
    files = {
        "plants": plants.drop("flow_m3s", "power_max_mw"),
        "units": plants.select("plant", "power_max_mw", unit=1),
        "inflows": plants.select("plant", "flow_m3s", start=START, hours=len(prices)),
        "prices": pl.DataFrame(series),
    }
    with TemporaryDirectory() as folder:
        for name, frame in files.items():
            frame.write_parquet(Path(folder, f"{name}.parquet"))
        inputs, system = Inputs(read(Path(folder))), Path(folder).name
    study = SelfSchedule(system=system, price="M/Z", start=START, periods=len(prices))
    return study.run(inputs).objective


def with_pypsa(plants, prices):
    """Water is a carrier in m³/s. A link turns it into power and passes it on."""
    import pypsa

    network, names = pypsa.Network(), pd.Index(plants["plant"])
    network.set_snapshots(range(len(prices)))
    column = {name: plants[name].to_numpy() for name in plants.columns}
    below, mw_per_m3s = [*names[1:], "sea"], column["productivity_mw_per_m3s"]
    least = pd.DataFrame(0.0, network.snapshots, names)
    least.iloc[-1] = 0.5
    network.add("Bus", [*names, "sea", "power"])
    network.add("Load", names, bus=names, p_set=-column["flow_m3s"])
    size = M3S_HOURS_PER_HM3 * column["volume_max_hm3"]
    network.add("Store", names, bus=names, e_nom=size, e_initial=size / 2, e_min_pu=least)
    turbines = {"bus2": "power", "efficiency2": mw_per_m3s}
    turbines["p_nom"] = column["power_max_mw"] / mw_per_m3s
    network.add("Link", names + " turbine", bus0=names.to_list(), bus1=below, **turbines)
    network.add("Link", names + " spill", bus0=names.to_list(), bus1=below, p_nom=1e6)
    sink = {"p_nom": 1e7, "p_min_pu": -1, "p_max_pu": 0}
    network.add("Generator", "sea", bus="sea", **sink)
    network.add("Generator", "market", bus="power", marginal_cost=prices, **sink)
    network.optimize(solver_name="highs", log_to_console=False, progress=False)
    return -network.objective


def peer():
    print("A synthetic chain of 15 plants of constant head, over 336 hours")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    taken = []
    for tool in (with_tailrace, with_pypsa):
        tool(*synthetic_chain(2, 4))  # imports are not timed
        objective, _, seconds = timed(lambda tool=tool: tool(*synthetic_chain()))
        print(f"  {tool.__name__}: {objective:,.2f} in {seconds:.1f} CPU s", flush=True)
        taken.append(seconds)
    print(f"  PyPSA took {taken[1] / taken[0]:.2f}× as long")


if __name__ == "__main__":
    run_parts(grouping, peer)
