"""Small portfolio cases, in which one m³/s gives one MW."""

from tailrace.models.studies import STUDIES
from tests.cases import at, inputs


def price_rows(hours, paths):
    """Return rows of `price_scenarios`, from each scenario's prices or columns in `paths`."""
    rows = []
    for name, path in paths.items():
        columns = dict(path) if isinstance(path, dict) else {"price": path}
        shared = {"scenario": name, "probability": columns.pop("probability", None), "hours": hours}
        for n, values in enumerate(zip(*columns.values(), strict=True)):
            rows.append(shared | {"start": at(n * hours)} | dict(zip(columns, values, strict=True)))
    return rows


def inflow_rows(plant, **flows):
    each = {"plant": plant, "start": at(0), "hours": 1000.0}
    return [each | {"scenario": name, "flow_m3s": flow} for name, flow in flows.items()]


def contract(name, side, size_mw, price, first=0, hours=48, **columns):
    row = {"contract": name, "side": side, "size_mw": size_mw, "price": price}
    return row | {"start": at(first), "hours": hours} | columns


def run(kind, plants, machines, paths, hours, tables=(), extend=None, **keys):
    data = inputs(plants, machines, price_scenarios=price_rows(hours, paths), **dict(tables))
    periods = data.tables["price_scenarios"].height // len(paths)
    keys = {"system": "s", "periods": periods, "solver": {"gap": 1e-7}} | keys
    return STUDIES[kind](**keys).run(data, extend)


def optimal_tables(result):
    assert (result.status, result.violations) == ("optimal", 0), result.message
    return result.tables


def worst_mean(profits, share):
    """Return the CVaR of equally likely profits, where the tail is a whole number of them."""
    tail = sorted(profits)[: round(share * len(profits))]
    return sum(tail) / len(tail)


def violated_rules(audit):
    return set(audit.findings.filter(kind="violation")["rule"])
