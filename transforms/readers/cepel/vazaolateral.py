"""Read DESSEM's `vazaolateral.csv`, the flows that raise each tailrace, into `lateral_flows`."""

from collections import Counter
from collections.abc import Container

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.records import records

PREFIX = "HIDRELETRICA-VAZAO-JUSANTE-INFLUENCIA-"
OWN_OUTFLOW = f"{PREFIX}DEFLUENCIA"
# DESSEM keeps inflows by plant, so the gauging station (posto) is named by its plant's code.
OTHER_FLOWS = {f"{PREFIX}USINA": "outflow", f"{PREFIX}POSTO": "inflow"}


def read_vazaolateral(file: File, plants: Container[str]) -> tuple[list[Row], Counter[str]]:
    """Return rows of `lateral_flows`, and a count of the ignored records."""
    rows: list[Row] = []
    ignored: Counter[str] = Counter()
    for record in records(file):
        kind, *words = (word.strip(' "\r') for word in f"{record.content};;;".split(";"))
        if (kind := kind.upper()) != OWN_OUTFLOW and kind not in OTHER_FLOWS:
            ignored[kind] += 1
            continue
        plant = str(record.to_integer(words[0], "plant"))
        factor = record.to_number(words[2], "factor")
        if kind == OWN_OUTFLOW:
            site = None
            factors = {"turbined": record.to_number(words[1], "factor"), "spilled": factor}
        else:
            site = str(record.to_integer(words[1], "the influencing plant"))
            factors = {OTHER_FLOWS[kind]: factor}
        if plant in plants and (site or plant) in plants:
            row = record.origin | {"plant": plant, "site": site}
            rows += [row | {"kind": flow, "factor": weight} for flow, weight in factors.items()]
        else:
            ignored[f"{kind} of a plant that is not in the deck"] += 1
    return rows, ignored
