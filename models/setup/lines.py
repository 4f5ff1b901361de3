"""The lines, exchanges and bus couplers of a study, from the table `lines`."""

from collections.abc import Iterator
from dataclasses import replace
from math import isclose

import numpy as np
import polars as pl

from tailrace.errors import InputError
from tailrace.models.case.grid import Line


def set_up_lines(table: pl.DataFrame) -> Iterator[Line]:
    """Yield the lines. A coupler that closes a loop of couplers becomes an exchange.

    The loop's other couplers already tie its two angles, and no equation fixes the flow around it.
    """
    limits = pl.col("forward_mw", "backward_mw").fill_null(np.inf)
    # For each bus, the angles in degrees of the buses that are coupled to it, itself included.
    coupled: dict[str, dict[str, float]] = {}
    for row in table.select(*Line.__annotations__).with_columns(limits).to_dicts():
        line = Line(**row)
        if line.reactance_pu == 0:
            near, far = (coupled.setdefault(b, {b: 0.0}) for b in (line.from_bus, line.to_bus))
            excess = near[line.from_bus] - far[line.to_bus] - line.shift_deg
            if near is not far:
                near |= {bus: angle + excess for bus, angle in far.items()}
                coupled |= dict.fromkeys(far, near)
            elif isclose(excess, 0, abs_tol=1e-9):
                line = replace(line, reactance_pu=None)
            else:
                raise InputError(
                    f"line '{line.line}' closes a loop of lines of zero reactance, whose phase "
                    f"shifts add up to {abs(excess):g} degrees and not to 0; give one a reactance"
                )
        yield line
