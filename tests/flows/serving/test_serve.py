"""One real `tailrace serve`, used in turn by a schedule, an operator and an administrator."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
import sys
from types import SimpleNamespace

import httpx
import psutil
import pytest
from starlette.requests import Request
from starlette.responses import Response

import tailrace
from tailrace.flows.planning.examples import create_workspace
from tailrace.flows.serving.retry import RetryWhenBusy
from tailrace.flows.serving.serve import require_authentication
from tailrace.models.studies import STUDIES
from tailrace.warehouse.workspace import Workspace
from tests.flows.waiting import TIMEOUT_SECONDS, wait_until

pytestmark = pytest.mark.xdist_group("prefect")

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
STUDY = (
    'kind = "self-schedule"\nsystem = "river"\nstart = 2030-01-01\nperiods = 2\nprice = "M/{}"\n'
)
PRICES = "market,zone,start,hours,price,currency\nM,{},2030-01-01 00:00,2,{},EUR\n"
FILES = {
    "inbox/river/plants.csv": "plant,volume_max_hm3,initial_volume_hm3,productivity_mw_per_m3s\n"
    "a,100,50,1\n",
    "inbox/river/units.csv": "plant,unit,power_max_mw\na,1,100\n",
    "inbox/river/inflows.csv": "plant,start,hours,flow_m3s\na,2030-01-01 00:00,48,40\n",
    "inbox/y.csv": PRICES.format("Y", 10),
    "inbox/z.csv": PRICES.format("Z", 20),
    "studies/y.toml": STUDY.format("Y"),
    "studies/z.toml": STUDY.format("Z") + "[plant.a]\nend_volume_hm3 = 60\n",
    "tailrace.toml": '[schedules.often]\ncron = "* * * * *"\ntimezone = "Europe/Madrid"\n',
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    home, stderr_file = folder / "d'Água & co", folder / "stderr"
    for name, text in FILES.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    create_workspace(Workspace(home))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT")}
    environment |= {"PREFECT_HOME": str(folder / "unused"), "NO_PROXY": "127.0.0.1"}
    command = [sys.executable, "-m", "tailrace", "--workspace", str(home)]
    with stderr_file.open("w") as stream:
        process = psutil.Popen([*command, "serve", "--port", "0"], env=environment, stderr=stream)

    def address():
        assert process.poll() is None, stderr_file.read_text()
        return re.search(r"http://\S+", stderr_file.read_text())

    def shell(*words):
        return subprocess.run([*command, *words], env=environment, capture_output=True, text=True)

    try:
        url = wait_until(address)[0]
        with httpx.Client(base_url=f"{url}/api", timeout=TIMEOUT_SECONDS, trust_env=False) as api:
            flows = {flow["id"]: flow["name"] for flow in api.post("/flows/filter").json()}
            deployments = {flows[d["flow_id"]]: d for d in api.post("/deployments/filter").json()}
            (schedule,) = deployments["refresh"]["schedules"]
            path = f"/deployments/{deployments['refresh']['id']}/schedules/{schedule['id']}"
            # Every test then begins after one scheduled refresh, and sees no other.
            started = {"flow_runs": {"state": {"type": {"not_any_": ["SCHEDULED"]}}}}
            wait_until(lambda: api.post("/flow_runs/filter", json=started).json())
            api.patch(path, json={"active": False}).raise_for_status()
            here = SimpleNamespace(
                home=home,
                url=url,
                api=api,
                deployments=deployments,
                process=process,
                stderr_file=stderr_file,
            )
            here.shell = shell
            fired = api.post("/flow_runs/filter", json=started).json()
            here.scheduled = [ended(here, run["id"]) for run in fired]
            yield here
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()


def start(served, flow, **parameters):
    path = f"/deployments/{served.deployments[flow]['id']}/create_flow_run"
    return served.api.post(path, json={"parameters": parameters})


def ended(served, flow_run):
    def look():
        run = served.api.get(f"/flow_runs/{flow_run}").json()
        return run["state_type"] in ENDED and run

    return wait_until(look)


def of_run(served, what, flow_run):
    chosen = {"flow_run_id": {"any_": [flow_run]}}
    return served.api.post(f"/{what}/filter", json={what: chosen}).json()


def artifacts(served, flow_run):
    return {item["key"]: item["data"] for item in of_run(served, "artifacts", flow_run)}


def objectives(served):
    query = "SELECT study, round(objective) FROM runs WHERE study IN ('y', 'z') ORDER BY created_at"
    return tailrace.sql(query, workspace=served.home).rows()


def test_a_schedule_fires_and_a_dropped_file_reruns_only_its_studies(served):
    assert all(run["auto_scheduled"] for run in served.scheduled)
    assert served.deployments["refresh"]["schedules"][0]["schedule"]["timezone"] == "Europe/Madrid"
    assert objectives(served) == [("y", 800), ("z", None)]
    (first,) = (run for run in served.scheduled if run["state_type"] == "FAILED")
    assert "end volume of plant a" in artifacts(served, first["id"])["z-explanation"]

    (served.home / "inbox/y.csv").write_text(
        PRICES.format("Y", 30) + "M,Y,2030-01-02 00:00,1,x,EUR\n"
    )
    second = ended(served, start(served, "refresh").json()["id"])
    assert (second["state_type"], objectives(served)[2:]) == ("COMPLETED", [("y", 2400)])
    shown = artifacts(served, second["id"])
    assert "2,400.00 EUR" in shown["y-summary"]
    assert "Violations: 0" in shown["y-audit"]
    assert '"line": 3' in shown["rejected-rows"]

    def solve_task():
        tasks = of_run(served, "task_runs", second["id"])
        return [task for task in tasks if task["name"].startswith("y: Solve and audit")]

    assert wait_until(solve_task)[0]["task_inputs"]["wait_for"]

    third = served.shell("refresh")
    assert (third.returncode, third.stdout) == (0, "No new data.\nStudies: 0 run, 2 up to date.\n")
    assert len(objectives(served)) == 3
    tracked = {"flow_runs": {"deployment_id": {"is_null_": True}}}
    assert served.api.post("/flow_runs/count", json=tracked).json() == 1


def test_every_kind_has_a_described_form_that_the_server_enforces(served):
    assert served.deployments.keys() == {"refresh", "ingest", "run", "backtest", *STUDIES}
    bare = [
        (name, key)
        for deployment in served.deployments.values()
        for name, table in deployment["parameter_openapi_schema"].get("definitions", {}).items()
        for key, field in table.get("properties", {}).items()
        if not (field.get("description") or "$ref" in field)
    ]
    assert bare == []
    for keys in ({"price": "MY"}, {"price": "M/Y", "periods": 0}, {"price": "M/Y", "day": 1}):
        assert start(served, "self-schedule", study=keys).status_code == httpx.codes.CONFLICT


@pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH")
def test_a_run_is_started_from_the_form_and_its_artifacts_appear(served):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        page = browser.new_page(reduced_motion="reduce")
        page.set_default_timeout(1000 * TIMEOUT_SECONDS)
        page.route(lambda url: not url.startswith(served.url), lambda route: route.abort())
        deployment = served.deployments["self-schedule"]["id"]
        page.goto(f"{served.url}/v2/deployments/deployment/{deployment}/run")
        keys = {"price": "M/Z", "name": "typed", "system": "river", "start": "2030-01-01"}
        for key, value in (keys | {"periods": "2"}).items():
            page.get_by_label(re.compile(rf"^{key}\s*(\(Optional\))?$")).first.fill(value)
        with page.expect_response(re.compile("create_flow_run")) as answer:
            page.locator("button[type=submit]").click()
        flow_run = answer.value.json()["id"]
        page.goto("about:blank")  # its polling would slow the run
        assert ended(served, flow_run)["state_type"] == "COMPLETED"
        page.goto(f"{served.url}/v2/runs/flow-run/{flow_run}?tab=Artifacts")
        page.get_by_text("typed-audit").first.wait_for()
        by_type = {item["type"]: item for item in of_run(served, "artifacts", flow_run)}
        page.goto(f"{served.url}/v2/artifacts/artifact/{by_type['image']['id']}")
        page.locator("img[src^='data:image/png']").wait_for()
    query = "SELECT objective FROM runs WHERE study = 'typed'"
    assert tailrace.sql(query, workspace=served.home).item() == pytest.approx(1600)


def test_cancel_stops_the_solver_and_stopping_leaves_no_process(served):
    """Without the cancellation, the solve would last for hours."""
    hard = ["solver.gap=0", "solver.group_units=false", "solver.time_limit=1e5"]
    run = start(served, "run", run={"study": "drowned-cascade", "changes": hard}).json()["id"]
    wait_until(lambda: any("Solving" in line["message"] for line in of_run(served, "logs", run)))
    children = served.process.children(recursive=True)
    solver = max(children, key=lambda process: process.memory_info().rss)
    served.api.post(f"/flow_runs/{run}/set_state", json={"state": {"type": "CANCELLING"}})
    assert ended(served, run)["state_type"] == "CANCELLED"
    wait_until(lambda: gone(solver))
    assert tailrace.sql("FROM runs WHERE study LIKE 'drowned%'", workspace=served.home).is_empty()

    assert {c.laddr.ip for c in served.process.net_connections() if c.laddr} == {"127.0.0.1"}
    served.process.terminate()
    assert (served.process.wait(), "Traceback" in served.stderr_file.read_text()) == (0, False)
    wait_until(lambda: all(map(gone, children)))


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_another_address_needs_authentication(cli, home, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it tried to listen"))
    for secret in ("", "user:"):
        monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", secret)
        done = cli("serve", "--host", "0.0.0.0")
        assert (done.status, "USER:PASSWORD" in done.err, home.exists()) == (2, True, False)
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "user:made-up")
    require_authentication("0.0.0.0")


def test_a_request_that_finds_the_database_busy_is_repeated():
    bodies = []

    async def app(scope, receive, send):
        bodies.append(await Request(scope, receive).body())
        await Response(bodies[-1], 503 if len(bodies) < 3 else 201)(scope, receive, send)

    async def post():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(RetryWhenBusy(app))) as client:
            return await client.post("http://127.0.0.1/", content=b"form")

    answer = asyncio.run(post())
    assert (answer.status_code, answer.content, bodies) == (201, b"form", [b"form"] * 3)


def test_a_server_that_needs_a_password_gives_a_one_line_error(home, river, publisher):
    publisher.pages["/api/admin/version"] = 401
    command = [sys.executable, "-m", "tailrace", "--workspace", home, "ingest", river]
    environment = os.environ | {"PREFECT_API_URL": f"{publisher.url}/api"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    expected = "error: the Prefect server answers HTTP 401; set PREFECT_API_AUTH_STRING\n"
    assert (done.returncode, done.stderr) == (1, expected)


def test_a_port_in_use_gives_a_one_line_error(cli):
    with socket.create_server(("127.0.0.1", 0)) as occupied:
        done = cli("serve", "--port", occupied.getsockname()[1])
    assert (done.status, "cannot listen on 127.0.0.1" in done.err) == (2, True)
