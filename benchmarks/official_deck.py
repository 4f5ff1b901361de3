"""The official deck of 2025-10-11, whole, beside DESSEM's own results and run time."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import tailrace
from benchmarks.common import NATIONAL_DAY, peak_gb, run_parts, skip_without, timed

REST = NATIONAL_DAY.with_name(f"{NATIONAL_DAY.name}-rest")
# From the deck's `des_log_relato.dat`: CPLEX on two cores of another machine.
DESSEM_SECONDS = 21 * 60 + 15
STUDY = 'kind = "commitment"\nhorizon = "deck"\n'


def solve(**keys):
    """Ingest the merged deck, run it with these keys, and print the comparison."""
    with TemporaryDirectory() as folder:
        deck, study = Path(folder, NATIONAL_DAY.name), Path(folder, "week.toml")
        for part in (NATIONAL_DAY, REST):
            shutil.copytree(
                part, deck, dirs_exist_ok=True, ignore=shutil.ignore_patterns("derived")
            )
        study.write_text(STUDY, "utf-8")
        home = Path(folder, "workspace")
        tailrace.ingest(deck, workspace=home)
        run, seconds, cpu = timed(lambda: tailrace.run(study, keys, workspace=home))
        print({key: run.row[key] for key in ("status", "violations", "gap", "proved_gap")})
        print(
            f"{seconds:.0f} s by the clock, {seconds / DESSEM_SECONDS:.2f} of DESSEM's time, "
            f"{cpu:.0f} CPU s, peak memory {peak_gb():.1f} GB"
        )
        print(dict(tailrace.sql("select figure, value from run_figures", workspace=home).rows()))
        with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, fmt_str_lengths=60):
            print(tailrace.compare("week", workspace=home).drop("reference", "note"))


def continuous():
    print("The week on its grid, with no hydro unit states, as DESSEM has it")
    solve(hydro_commitment=False)


def committed():
    print("The week on its grid, with every hydro unit committed")
    solve()


if __name__ == "__main__":
    skip_without(REST)
    run_parts(continuous, committed)
