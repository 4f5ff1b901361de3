"""The `AC` records of a DESSEM deck, which change the cadastre for one study."""

from tailrace.transforms.readers.cepel.cadastre import MAX_UNITS, Entry
from tailrace.transforms.readers.cepel.records import Record

NUMBERS = {
    "VOLMIN": "volume_min_hm3",
    "VOLMAX": "volume_max_hm3",
    "JUSMED": "mean_tailrace_m",
    "PROESP": "productivity",
    "PERHID": "loss",
}
SET_NUMBERS = {"POTEFE": "power_mw", "VAZEFE": "flow_m3s", "ALTEFE": "head_m"}


def override(entry: Entry, record: Record) -> bool:
    """Apply one record. False if it changes something that we do not model."""
    kind = record.text(10, 15).upper()
    # Decks shift these values sideways, so they are read as words and not by column.
    words = [*record.content[15:].split(), "", "", ""]

    def number(position: int) -> float:
        return record.to_number(words[position], f"the value of {kind}")

    def within(position: int, what: str, first: int, last: int) -> int:
        return record.to_bounded(words[position], f"the {what} of {kind}", first, last)

    if kind in NUMBERS:
        setattr(entry, NUMBERS[kind], number(0))
    elif kind in SET_NUMBERS:
        setattr(entry.sets[within(0, "set", 1, 5) - 1], SET_NUMBERS[kind], number(1))
    elif kind == "NUMMAQ":
        entry.sets[within(0, "set", 1, 5) - 1].units = within(1, "number of units", 0, MAX_UNITS)
    elif kind == "NUMCON":
        entry.set_count = within(0, "number of sets", 0, 5)
    elif kind == "NUMJUS":
        entry.downstream = within(0, "plant", 0, 600)
    elif kind == "VTFUGA":
        entry.spill_raises_tailrace = bool(within(0, "flag", 0, 1))
    elif kind == "COTVOL":
        entry.forebay[within(0, "degree", 0, 4)] = number(1)
    elif kind == "COTVAZ":
        family = within(2, "polynomial", 1, 6) if words[2] else 1
        entry.families[family - 1][within(0, "degree", 0, 4)] = number(1)
        entry.family_count = max(entry.family_count, family)
    else:
        return False
    return True
