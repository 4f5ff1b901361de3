"""The rule for the data in force, against a plain model of it, over random histories.

The model paints each file's last version over quarter-hours, in the order in which they were given.
"""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import mkdtemp

import duckdb
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from pytest import approx

import tailrace
from tailrace.flows.refresh import refresh
from tailrace.flows.runtime.steps import Steps
from tailrace.warehouse.workspace import Workspace

START, QUARTER, QUARTERS = datetime(2030, 1, 1, tzinfo=UTC), timedelta(minutes=15), 16
BASE = 7
FILES = st.sampled_from(["inbox/a.csv", "inbox/b.csv", "elsewhere.csv"])
# A row's first quarter, its length in quarters, and its price. Few prices make equal files likely.
ROW = st.tuples(st.integers(0, 8), st.sampled_from([1, 2, 4, 8]), st.sampled_from([10, 20, 30]))
ROWS = st.lists(ROW, min_size=1, max_size=3, unique_by=lambda row: row[0]).map(sorted)
SYSTEM = {
    "plants.csv": "plant,volume_max_hm3,initial_volume_hm3,productivity_mw_per_m3s\na,100,50,1\n",
    "units.csv": "plant,unit,power_max_mw\na,1,4\n",
    "inflows.csv": "plant,start,hours,flow_m3s\na,2030-01-01 00:00Z,48,4\n",
}
STUDY = """kind = "self-schedule"
start = 2030-01-01T00:00:00Z
periods = 16
step = "15min"
price = "M/Z"
"""


def as_csv(rows):
    lines = (f"M,Z,{(START + n * QUARTER).isoformat()},{size / 4},{p},EUR\n" for n, size, p in rows)
    return "market,zone,start,hours,price,currency\n" + "".join(lines)


def by_quarter(rows):
    """Spread a view's rows over quarter-hours. No two may overlap."""
    prices = [None] * QUARTERS
    for seconds, hours, price in rows:
        first = round((seconds - START.timestamp()) / 900)
        for quarter in range(first, first + round(4 * hours)):
            assert prices[quarter] is None
            prices[quarter] = price
    return prices


class DataInForce(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.home = Path(mkdtemp()).resolve()
        self.on_disk, self.last_given, self.versions, self.runs = {}, {}, [], []
        (self.home / "inbox").mkdir()
        (river := self.home / "river").mkdir()
        for name, text in (SYSTEM | {"prices.csv": as_csv([(0, QUARTERS, BASE)])}).items():
            (river / name).write_text(text)
        (self.home / "day.toml").write_text(STUDY)
        tailrace.ingest(river, workspace=self.home)

    def teardown(self):
        shutil.rmtree(self.home)

    def expected(self):
        prices = [BASE] * QUARTERS
        last = {file: number for number, (file, _, _) in enumerate(self.versions)}
        for number in sorted(last.values()):
            for first, size, price in self.versions[number][1]:
                prices[first : first + size] = [price] * size
        return prices

    def give(self, file, batch):
        self.last_given[file] = self.on_disk[file]
        if all(batch != known for _, _, known in self.versions):
            self.versions.append((file, self.on_disk[file], batch))

    @initialize(file=FILES, rows=ROWS)
    def begin(self, file, rows):
        self.edit_and_ingest(file, rows)

    @rule(file=FILES, rows=ROWS)
    def edit(self, file, rows):
        self.on_disk[file] = rows
        (self.home / file).write_text(as_csv(rows))

    @rule(file=FILES, rows=ROWS)
    def edit_and_ingest(self, file, rows):
        self.edit(file, rows)
        self.ingest(file)

    @rule(file=FILES, other=FILES)
    def copy(self, file, other):
        if other in self.on_disk:
            self.edit(file, self.on_disk[other])

    @rule(file=FILES)
    def ingest(self, file):
        if file not in self.on_disk:
            return
        (outcome,) = tailrace.ingest(self.home / file, workspace=self.home)
        self.versions.append((file, self.on_disk[file], None))
        if_given_now = self.expected()
        self.versions.pop()
        self.give(file, outcome.batch)
        assert self.expected() == if_given_now

    @rule()
    def refresh(self):
        done = refresh(Steps(), Workspace.locate(self.home))
        assert not done.problems
        batches = {Path(o.path).relative_to(self.home).as_posix(): o.batch for o in done.ingested}
        for file in sorted(name for name in self.on_disk if name.startswith("inbox")):
            if self.on_disk[file] != self.last_given.get(file):
                assert batches[file]
                self.give(file, batches[file])

    @rule(file=FILES)
    def withdraw_file(self, file):
        if any(file == name for name, _, _ in self.versions):
            tailrace.withdraw(self.home / file, workspace=self.home)
            self.versions = [version for version in self.versions if version[0] != file]

    @precondition(lambda self: self.versions)
    @rule(choice=st.integers(0, 9))
    def withdraw_batch(self, choice):
        *_, batch = self.versions.pop(choice % len(self.versions))
        tailrace.withdraw(batch, workspace=self.home)

    @rule()
    def run(self):
        run = tailrace.run(self.home / "day.toml", workspace=self.home)
        assert run.table("run_prices")["price"].to_list() == approx(self.expected())
        self.runs.append((run.run_id, self.expected()))

    @precondition(lambda self: self.runs and self.runs[0][1] != self.expected())
    @rule()
    def repeat(self):
        run_id, prices = self.runs[0]
        again = tailrace.run(run_id, workspace=self.home)
        assert again.table("run_prices")["price"].to_list() == approx(prices)

    @invariant()
    def the_view_agrees_in_any_client(self):
        query = "SELECT epoch(start), hours, price FROM prices"
        with duckdb.connect(self.home / "warehouse.duckdb", read_only=True) as connection:
            assert by_quarter(connection.sql(query).fetchall()) == self.expected()
        assert by_quarter(tailrace.sql(query, workspace=self.home).rows()) == self.expected()


DataInForce.TestCase.settings = settings(
    max_examples=8,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
TestDataInForce = DataInForce.TestCase
