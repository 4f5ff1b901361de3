import os
from pathlib import Path
from types import SimpleNamespace

import pytest

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real public files, which lies beside the repository."""
    if SHARED_DATA.is_dir():
        return SHARED_DATA
    reason = "the real files are not in ../shared/data"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path):
    """No test sees the developer's workspace or Prefect server."""
    for name in ("TAILRACE_WORKSPACE", "PREFECT_API_URL", "PREFECT_PROFILE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect-home"))


@pytest.fixture
def home(tmp_path):
    """Where a test's workspace goes, under a name that is awkward for SQL and for globs."""
    return tmp_path / "d'Água [1] x=y"


@pytest.fixture
def cli(home, capsys, monkeypatch):
    """Run the command line in this process. An error that would be a traceback propagates."""
    from tailrace.cli import main

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["tailrace", "--workspace", *map(str, (home, *arguments))])
        with pytest.raises(SystemExit) as stop:
            main()
        return SimpleNamespace(status=stop.value.code, **capsys.readouterr()._asdict())

    return call


@pytest.fixture
def river(tmp_path):
    """A synthetic one-plant system in our own tables, with prices and a study that earns 5800."""
    folder = tmp_path / "river"
    folder.mkdir()
    prices = (f"M,Z,2030-01-01 0{h}:00,1,{p},EUR\n" for h, p in enumerate([10, 40, 20, 30]))
    for name, text in {
        "plants.csv": "plant,name,volume_max_hm3,initial_volume_hm3,productivity_mw_per_m3s\n"
        "a,Alto,100,50,1\n",
        "units.csv": "plant,unit,power_max_mw\na,1,100\n",
        "inflows.csv": "plant,start,hours,flow_m3s\na,2030-01-01 00:00,48,40\n",
        "prices.csv": "market,zone,start,hours,price,currency\n" + "".join(prices),
        "day.toml": 'kind = "self-schedule"\nsystem = "river"\nstart = 2030-01-01\nperiods = 4\n'
        'price = "M/Z"\n\n[solver]\ngap = 0.0001\n',
    }.items():
        (folder / name).write_text(text, "utf-8")
    return folder
