"""Lay the rows of series over one another: each replaces those before it for the time it covers."""

import numpy as np
import polars as pl

from tailrace.aliases import Indices
from tailrace.warehouse.schemas.table import Table

MICROSECONDS = 1_000_000
BEGIN = pl.col("start").dt.epoch("us")
# Hours are rounded to seconds, so that three rows of 0.3333 h neither overlap nor leave a gap.
END = BEGIN + (pl.col("hours") * 3600).round().clip(1).cast(pl.Int64) * MICROSECONDS
# These measurements hold at the end of their interval, so a piece that ends earlier has none.
AT_THE_END = ("useful_volume_pct", "forebay_m")


def series_key(table: Table) -> list[str]:
    """Return the columns that name one series of a table."""
    return [name for name in table.key if name != "start"]


def overlay(rows: pl.DataFrame, key: list[str], precedence: list[str | pl.Expr]) -> pl.DataFrame:
    """Return what is left of each row, when a row with a higher `precedence` replaces it.

    A row that loses a part of its time keeps its values, and is marked as `cut`. It becomes two
    rows if it loses its middle. The rows of each series come out in order of time.
    """
    rows = _by_series_and_start(rows, key)
    is_new_series = _is_new_series(key)
    if not rows.select(((END.shift() > BEGIN) & ~is_new_series).any()).item():
        return rows
    rows = rows.with_columns(_series=is_new_series.cum_sum())
    is_apart = (END.cum_max().shift().over("_series") <= BEGIN).fill_null(True)
    rows = rows.with_columns(_group=is_apart.cum_sum())
    is_alone = pl.len().over("_group") == 1
    pieces = _pieces(rows.filter(~is_alone).sort(precedence, maintain_order=True))
    left = pl.concat([rows.filter(is_alone), pieces]).sort("_group", "start")
    return left.drop("_series", "_group")


def _is_new_series(key: list[str]) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in key)


def _by_series_and_start(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Return rows with each series together and in order, as most files have them already."""
    is_new_series = _is_new_series(key)
    rises = rows.select((is_new_series | (pl.col("start") >= pl.col("start").shift())).all()).item()
    if rises and rows.filter(is_new_series).select(key).is_unique().all():
        return rows
    return rows.sort(*key, "start", maintain_order=True)


def _pieces(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the pieces that are left of rows which overlap within each `_group`. The last wins."""
    edges = pl.concat(rows.select("_group", time=edge) for edge in (BEGIN, END))
    number = edges.select(pl.struct("_group", "time").rank("dense") - 1).to_series().to_numpy()
    times = np.zeros(number.max() + 1, np.int64)
    times[number] = edges["time"].to_numpy()
    winner = _last_covering(*np.split(number.astype(np.int64), 2))
    first = np.flatnonzero(np.diff(winner, prepend=-1, append=-1))
    is_covered = winner[first[:-1]] >= 0
    first, after = first[:-1][is_covered], first[1:][is_covered]
    begin, end = pl.lit(pl.Series(times[first])), pl.lit(pl.Series(times[after]))
    is_cut = (begin != BEGIN) | (end != END)
    return rows[winner[first]].with_columns(
        *(pl.when(end == END).then(name) for name in AT_THE_END if name in rows.columns),
        start=begin.cast(rows.schema["start"]),
        hours=pl.when(is_cut).then((end - begin) / (3600 * MICROSECONDS)).otherwise("hours"),
        cut=pl.col("cut") | is_cut,
    )


def _last_covering(low: Indices, high: Indices) -> Indices:
    """Return the last row that covers each step, or −1. A row covers `low` up to before `high`."""
    lengths = high - low
    steps = np.arange(lengths.sum()) + np.repeat(low - (lengths.cumsum() - lengths), lengths)
    winner = np.full(high.max(), -1)
    np.maximum.at(winner, steps, np.repeat(np.arange(len(low)), lengths))
    return winner


def covering(rows: pl.DataFrame, others: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Return the `rows` that share any time with `others`, which must not overlap one another."""
    ends = others.select(*key, _begin=BEGIN, _end=END).sort("_begin")
    last = rows.with_columns(_last=END - 1).sort("_last")
    met = last.join_asof(ends, left_on="_last", right_on="_begin", by=key, check_sortedness=False)
    return met.filter(pl.col("_end") > BEGIN).select(rows.columns)
