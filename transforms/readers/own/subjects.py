"""Which series the words in the name of a file, a worksheet or a column stand for."""

import re

from tailrace.transforms.readers.own.titles import title_names, words_of
from tailrace.transforms.readers.tabular.header import Header

# Each pattern matches whole words.
SERIES_WORDS = {
    "releases": r"releases?|outflows?|[de]e?flu\w+|desembalses?",
    "inflows": r"inflow\w*|aflu\w+|aportacion(es)?|aportes?",
    "prices": r"prices?|precos?|precios?",
    "wind": r"wind(farms?|power)?|eolic[ao]s?|ventos?|vientos?",
    "demand": r"demand(s|as?)?|loads?|cargas?",
}
# A flow is an inflow unless another word says otherwise.
FLOW_WORDS = r"vaz(ao|oes)\w*|cauda(l|is|les)\w*"
OTHER_FLOWS = (
    r"\w*turbin(ad|ed|am)\w*|\w*verti[dm]\w*|spill\w*|descargas?|discharges?|ecologic\w+"
    r"|sanitari\w+|m(in|ax)im[aou]\w*|bombe\w+|pump\w*|desvi\w+|diver[st]\w+|retirad\w+"
    r"|withdraw\w+|evapora\w+|salidas?|saidas?"
)
# With one of these words, a name is about another quantity, such as wind speed or head loss.
OTHER_QUANTITIES = {
    "wind": r"speeds?|velocidade?s?|direction|direcao|direccion|fac?tor|curtail\w+",
    "demand": r"fac?tor|perdas?|perdidas?|shed\w*|cortes?",
}


def series_named(name: str) -> list[str]:
    """Return the tables that a name stands for."""
    tables = [
        table
        for table, pattern in SERIES_WORDS.items()
        if _find(name, pattern) and not _find(name, OTHER_QUANTITIES.get(table, ""))
    ]
    is_flow = not {"releases", "inflows"} & {*tables} and _find(name, FLOW_WORDS)
    return [*tables, "inflows"] if is_flow and not other_flow(name) else tables


def other_flow(name: str) -> str | None:
    """Return the word that shows a flow to be neither an inflow nor a plant's whole outflow."""
    is_stated = any(_find(name, SERIES_WORDS[table]) for table in ("inflows", "releases"))
    return None if is_stated else _find(name, OTHER_FLOWS)


def check_is_inflow(header: Header, flow_name: str) -> None:
    """Raise if a long table with the header of inflows is named after another flow."""
    word = other_flow(" ".join([*title_names(header), flow_name]))
    if word:
        raise header.error(
            f"the header fits inflows, but the name says '{word}'. If these are inflows, put "
            "'inflows' in the name. Turbined and spilled flows are columns of measurements"
        )


def _find(name: str, pattern: str) -> str | None:
    return next((word for word in words_of(name) if re.fullmatch(pattern, word)), None)
