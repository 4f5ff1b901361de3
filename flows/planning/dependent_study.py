"""A study on the receiving end of a chain, and the ways in which it can be changed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from tailrace.models.case.horizon import Horizon
from tailrace.models.case.keys import Inputs, Study
from tailrace.models.setup.keys import CascadeStudy, PlantSpec
from tailrace.models.setup.plants import chosen_ids, words_by_id
from tailrace.models.studies.long_term.keys import LongTermKeys, ReservoirSpec
from tailrace.transforms.curves.physics import Plant
from tailrace.transforms.curves.plants import plants_of
from tailrace.warehouse.schemas import TABLES


@dataclass(frozen=True, eq=False)
class Taker:
    """A resolved study that takes from others."""

    study: Study
    inputs: Inputs

    @property
    def keys(self) -> CascadeStudy | LongTermKeys:
        assert isinstance(self.study, CascadeStudy | LongTermKeys)
        return self.study

    @cached_property
    def horizon(self) -> Horizon:
        return self.keys.horizon(self.inputs)

    @cached_property
    def system(self) -> dict[str, Plant]:
        return plants_of(self.inputs.tables)

    @cached_property
    def plants(self) -> list[str]:
        return chosen_ids(self.system, self.keys)

    @cached_property
    def words(self) -> dict[str, str]:
        return words_by_id(self.system, self.keys)

    @property
    def currencies(self) -> set[str]:
        if isinstance(self.study, LongTermKeys):
            return {self.study.thermal.currency}
        tables = self.inputs.tables
        stated = (tables.get(name) for name in ("prices", "price_scenarios", "systems"))
        first = next((t for t in stated if t is not None and t["currency"].count()), None)
        return set() if first is None else set(first["currency"].drop_nulls())

    def initial_hm3(self, name: str) -> float | None:
        spec = self.keys.plant.get(self.words.get(name, name))
        stated = spec.initial_volume_hm3 if spec else None
        return self.system[name].initial_volume_hm3 if stated is None else stated

    def below(self, name: str) -> list[str]:
        lower = self.system[name].downstream
        return [lower, *self.below(lower)] if lower else []

    def with_keys(self, **keys: object) -> "Taker":
        return Taker(self.study.model_copy(update=keys), self.inputs)

    def with_plants(self, key: str, values: Mapping[str, float]) -> "Taker":
        """What the study itself says of a plant stands."""
        blank = ReservoirSpec() if isinstance(self.study, LongTermKeys) else PlantSpec()
        specs: dict[str, PlantSpec | ReservoirSpec] = dict(self.keys.plant)
        for name, value in values.items():
            spec = specs.get(word := self.words.get(name, name), blank)
            if getattr(spec, key) is None:
                specs[word] = spec.model_copy(update={key: value})
        return self.with_keys(plant=specs)

    def with_table(self, name: str, rows: pl.DataFrame) -> "Taker":
        own = TABLES[name].conform(rows.with_columns(system=pl.lit(self.study.system)))
        return Taker(self.study, replace(self.inputs, tables={**self.inputs.tables, name: own}))

    def told(self, key: str, names: Mapping[str, float], unit: str) -> str:
        specs = ((name, self.keys.plant[self.words.get(name, name)]) for name in names)
        return "; ".join(f"{self.system[n].label}: {getattr(s, key):,.1f} {unit}" for n, s in specs)
