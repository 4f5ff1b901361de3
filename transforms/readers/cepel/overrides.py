"""Records that change the cadastre for one study: `AC` in DESSEM and DECOMP, and `modif.dat`."""

from dataclasses import dataclass, replace

from tailrace.transforms.readers.cepel.cadastre import MAX_UNITS, CadastreEntry
from tailrace.transforms.readers.cepel.records import Record

# The attribute that each kind of AC record sets, of the plant or of one of its sets of units.
PLANT_ATTRIBUTES = {
    "VOLMIN": "volume_min_hm3",
    "VOLMAX": "volume_max_hm3",
    "JUSMED": "mean_tailrace_m",
    "PROESP": "productivity",
    "PERHID": "loss",
}
SET_ATTRIBUTES = {"POTEFE": "power_mw", "VAZEFE": "flow_m3s", "ALTEFE": "head_m"}


@dataclass(frozen=True)
class Override:
    """A keyword and its values. Decks do not align these, so they are read as words."""

    kind: str
    values: Record

    @classmethod
    def from_ac(cls, record: Record, last_column: int | None = None) -> "Override":
        values = replace(record, content=record.content[15:last_column])
        return cls(record.text(10, 15).upper(), values)

    def number(self, position: int, what: str = "value") -> float:
        return self.values.to_number(self.values.word(position), f"the {what} of {self.kind}")

    def integer(self, position: int, what: str, minimum: int, maximum: int) -> int:
        word = self.values.word(position)
        return self.values.to_bounded(word, f"the {what} of {self.kind}", minimum, maximum)


def apply_ac(entry: CadastreEntry, override: Override) -> bool:
    """Apply one of DESSEM's AC records to `entry`. Return False if its kind is not read here."""
    kind, number, integer = override.kind, override.number, override.integer
    if kind in PLANT_ATTRIBUTES:
        setattr(entry, PLANT_ATTRIBUTES[kind], number(0))
    elif kind in SET_ATTRIBUTES:
        setattr(entry.sets[integer(0, "set", 1, 5) - 1], SET_ATTRIBUTES[kind], number(1))
    elif kind == "NUMMAQ":
        entry.sets[integer(0, "set", 1, 5) - 1].units = integer(1, "number of units", 0, MAX_UNITS)
    elif kind == "NUMCON":
        entry.set_count = integer(0, "number of sets", 0, 5)
    elif kind == "NUMJUS":
        entry.downstream = integer(0, "plant", 0, 600)
    elif kind == "VTFUGA":
        entry.spill_raises_tailrace = bool(integer(0, "flag", 0, 1))
    elif kind == "COTVOL":
        entry.forebay[integer(0, "degree", 0, 4)] = number(1)
    elif kind == "COTVAZ":
        family = integer(2, "polynomial", 1, 6) if override.values.word(2) else 1
        entry.families[family - 1][integer(0, "degree", 0, 4)] = number(1)
        entry.family_count = max(entry.family_count, family)
    else:
        return False
    return True
