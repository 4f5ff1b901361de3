"""Energy that is already sold, and that the plants themselves must give."""

from linopy import Model, Variable


def add_contracted_energy(model: Model, power_mw: Variable, hours: float, min_mwh: float) -> None:
    """Σ over plants and periods of hours · power ≥ the contracted energy"""
    model.add_constraints(hours * power_mw.sum() >= min_mwh, name="contracted_energy")
