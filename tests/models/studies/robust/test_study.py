"""The robust study against enumeration, and against the commitment study at its two ends."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from tailrace.errors import StudyError
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.robust.adversary import Adversary
from tailrace.models.studies.robust.capacity_cuts import CapacityCuts
from tailrace.models.studies.robust.decomposition import Decomposition
from tailrace.models.studies.robust.model import Recourse, TwoStageModel
from tailrace.models.studies.robust.setup import set_up_robust_case
from tailrace.models.studies.robust.study import Robust
from tests.cases import at, commit, plant, power_system, thermal, units

DEMAND, FORECAST, LOWEST = [100, 150, 120], [60, 70, 50], [25, 10, 20]
DEFICIT, RAMP = 300, 25
FLEET = [
    thermal("coal", 10, 85, ramp_up_mw_per_h=RAMP, initially_on=True, initial_power_mw=40)
    | {"must_run": True},
    thermal("gas", 40, 60, power_min_mw=15, cost_per_h=900),
]


def farm(powers, name="w", bus=None):
    row = {"unit": name, "bus": bus, "kind": "wind", "hours": 1.0}
    return [row | {"start": at(t), "available_mw": float(mw)} for t, mw in enumerate(powers)]


def small(wind=FORECAST, **rows):
    return power_system(DEMAND, FLEET, renewables=farm(wind), **rows)


def study(data, **keys):
    usual = {"system": "s", "deficit_cost": DEFICIT, "samples": 0, "solver": {"gap": 1e-6}}
    usual |= {"periods": data.tables["demand"]["start"].n_unique()}
    return Robust(**usual | {"wind": {"w": {"lowest_mw": LOWEST}}} | keys)


def solved(data, **keys):
    result = study(data, **keys).run(data)
    assert (result.status, result.violations) == ("optimal", 0), result.message
    return result


def two_stage(keys, data):
    case, wind, _ = set_up_robust_case(keys, data)
    return wind, TwoStageModel.of(case, wind, Solver(), True, None)


def dispatch_cost(gas_on, wind):
    """The small case as an LP of its own, over coal, gas, wind and deficit."""
    bounds = [(0, 40 + RAMP), (0, 85), (0, 85), *((15 * on, 60 * on) for on in gas_on)]
    bounds += [*((0, mw) for mw in wind), *[(0, None)] * 3]
    rises = np.pad(np.diff(np.eye(3), axis=0), ((0, 0), (0, 9)))
    costs = np.repeat([10, 40, 0, DEFICIT], 3)
    best = linprog(costs, rises, [RAMP] * 2, np.tile(np.eye(3), 4), DEMAND, bounds)
    return best.fun + 900 * sum(gas_on)


@pytest.mark.parametrize("method", ["ccg", "benders"])
def test_both_methods_equal_enumeration_at_every_budget(method):
    result = solved(small(), budget=1, sweep=[0, 2, 3], method=method)
    flags = list(product((0, 1), repeat=3))
    costs = {
        (on, z): dispatch_cost(on, np.where(z, LOWEST, FORECAST)) for on in flags for z in flags
    }
    expected = [
        min(max(costs[on, z] for z in flags if sum(z) <= budget) for on in flags)
        for budget in range(4)
    ]
    assert len(set(expected)) > 2
    robust = result.tables["robustness"].filter(policy="robust").sort("budget")
    assert robust["worst_case_cost"].to_list() == approx(expected)
    assert result.objective == approx(expected[1])


@pytest.mark.parametrize(("budget", "wind"), [(0, FORECAST), (3, LOWEST)])
def test_the_ends_are_deterministic_optima(budget, wind):
    river = {
        "plants": [plant("p", 5)],
        "machines": units("p", 2, 15, flow_min_m3s=8, start_cost=30),
    }
    expected = commit(small(wind, **river), deficit_cost=DEFICIT, water_value_per_mwh=25)
    result = solved(small(**river), budget=budget, water_value_per_mwh=25)
    assert result.objective == approx(expected.objective, rel=1e-4)
    assert set(result.tables["hydro_schedule"]["scenario"]) == {"forecast", "worst"}


@pytest.mark.parametrize("seed", range(6))
def test_the_adversary_finds_the_worst_vertex_of_two_buses_with_scarce_water(seed):
    random = np.random.default_rng(seed)
    ramps = {"ramp_up_mw_per_h": 15, "ramp_down_mw_per_h": 10, "bus": "a"}
    data = power_system(
        {bus: random.uniform(60, 110, 5) for bus in "ab"},
        [thermal("coal", 10, 90, **ramps), thermal("gas", 60, 30, bus="b", cost_per_h=200)],
        [plant("p", 0, bus="b", initial_volume_hm3=0.25)],
        units("p", 1, 40),
        renewables=[r for bus in "ab" for r in farm(random.uniform(20, 60, 5), bus, bus)],
        buses=[{"bus": bus} for bus in "ab"],
        lines=[{"line": "l", "from_bus": "a", "to_bus": "b", "forward_mw": 25, "backward_mw": 25}],
    )
    farms = {bus: {"deviation_pct": 70} for bus in "ab"}
    keys = study(data, wind=farms, budget={"a": 2, "b": 3}, total_budget=4, water_value_per_mwh=5)
    wind, model = two_stage(keys, data)
    deterministic = Decomposition(model, replace(wind, total=0), "ccg", 1e-6, np.inf).run()
    recourse = Recourse(model, deterministic.commitment)
    vertices = [np.isin(np.arange(10), low).reshape(2, 5) for low in combinations(range(10), 4)]
    highest = max(recourse.cost(wind.at(z)) for z in vertices if (z.sum(1) <= [2, 3]).all())
    worst = Adversary(recourse, wind, 0, np.inf).worst_case()
    assert (worst.cost, worst.bound) == approx((highest, highest))
    hurried = Adversary(recourse, wind, 0, deadline=0).worst_case()
    assert hurried.cost - 1e-6 <= highest <= hurried.bound + 1e-6
    assert max(map(recourse.cost, wind.sample(50, seed))) <= highest + 1e-6


@pytest.fixture(scope="module", params=range(4))
def every_commitment(request):
    """A case whose hydro unit has a minimum flow, and each commitment's worst case, in order."""
    random = np.random.default_rng(request.param)
    demand, forecast = random.uniform(90, 160, 3), random.uniform(40, 70, 3)
    river = {"plants": [plant("p", 5)], "machines": units("p", 1, 25, flow_min_m3s=20)}
    data = power_system(demand, FLEET, renewables=farm(forecast), **river)
    keys = study(data, wind={"w": {"deviation_pct": 80}}, budget=1, water_value_per_mwh=35)
    wind, model = two_stage(keys, data)
    lower, upper = model.form.lower[model.form.integers], model.form.upper[model.form.integers]
    tried = []
    for commitment in product(*map(np.arange, lower, upper + 1)):
        recourse = Recourse(model, np.array(commitment))
        costs = [recourse.cost(wind.at(low[None])) for low in np.eye(3, dtype=bool)]
        tried.append((max(costs), int(np.argmax(costs)), recourse.activities()[model.first_stage]))
    return wind, model, sorted(tried, key=lambda each: each[0])


@pytest.mark.parametrize("gap", [1e-6, 0.01, 0.1])
@pytest.mark.parametrize("poor_start", [False, True])
def test_the_bounds_hold_the_best_of_all_commitments(every_commitment, gap, poor_start):
    wind, model, tried = every_commitment
    assert model.free_counts.size
    first = model.form.lower[model.form.integers] if poor_start else None
    found = Decomposition(model, wind, "ccg", gap, np.inf).run(first)
    assert (1 - gap) * found.upper <= found.lower <= tried[0][0] + 1e-6 <= found.upper + 2e-6


def test_no_capacity_cut_removes_a_commitment_as_good_as_the_best_known(every_commitment):
    wind, model, tried = every_commitment
    known, period, _ = tried[3]
    cuts = CapacityCuts(model, wind)
    for _ in range(3):
        cuts.strengthen(np.eye(3, dtype=bool)[period][None], known, np.inf)
    kept = [all(w @ first >= bound for w, bound in cuts.rows(known)) for *_, first in tried]
    assert all(kept[:4])
    assert not all(kept)


def test_only_the_deterministic_commitment_has_deficits():
    result = solved(small(), budget=2, samples=200, deficit_cost=5000)
    rows = {row["policy"]: row for row in result.tables["robustness"].to_dicts()}
    assert rows["deterministic"]["deficit_samples"] > 0
    assert rows["robust"]["deficit_samples"] == rows["reserve"]["deficit_samples"] == 0
    assert rows["reserve"]["reserve_pct"] > 0
    for policy, row in rows.items():
        costs = result.tables["robust_samples"].filter(policy=policy)["cost"]
        assert costs.len() == 200
        assert costs.max() <= row["worst_case_cost"] + 1e-6


@pytest.mark.parametrize(("kinds", "lowest"), [(1, [30, 30, 30]), (2, [50, 60, 40])])
def test_bounds_come_from_the_early_days_and_the_latest_are_held_out(kinds, lowest):
    outputs = [30, 35, 40, 45, 50, 55, 0, 0]
    history = [
        {"site": "x", "kind": kind, "start": at(24 * (day - 9)), "hours": 24.0, "power_mw": mw}
        for day, actual in enumerate(outputs)
        for kind, mw in [("actual", actual), ("forecast", 40)][:kinds]
    ]
    data = power_system(DEMAND, FLEET, renewables=farm(FORECAST), wind=history)
    result = solved(data, budget=1, quantile_pct=0, wind={"w": {"history": "s/x"}})
    assert result.tables["wind_set"]["lowest_mw"].to_list() == approx(lowest)
    assert set(result.tables["robustness"]["days"]) == {2}


def test_a_probability_gives_the_thesis_budget():
    data = power_system([50] * 24, FLEET, renewables=farm([10] * 24))
    keys = study(data, probability=0.948, wind={"w": {"lowest_mw": 0}})
    assert set_up_robust_case(keys, data)[1].budgets == (8,)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wind": {}}, "at least one"),
        ({"wind": {"v": {"lowest_mw": 0}}}, "no wind farm 'v'"),
        ({"wind": {"w": {"lowest_mw": [0, 0]}}}, "2 values for 3 periods"),
        ({"wind": {"w": {"history": "s/x"}}}, "0 whole days"),
        ({"budget": {"y": 1}}, "exactly the wind's buses: z"),
        ({"deficit_cost": None}, "deficit_cost is missing"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(StudyError, match=message):
        study(small(), **keys).run(small())


def notes_of(result):
    return "\n".join(result.tables["run_notes"]["note"])


def river(**columns):
    return {"plants": [plant("p", 5, **columns)], "machines": units("p", 1, 15)}


@pytest.mark.parametrize(("slope", "words"), [(0.0, "linear and exact"), (0.1, "linearised once")])
def test_the_bound_is_that_of_the_two_stage_model(slope, words):
    data = small(**river(forebay_a1=slope))
    result = study(data, budget=1, water_value_per_mwh=25).run(data)
    assert words in result.bound_note
    assert result.bound is not None
    assert (result.proved_bound, result.proved_gap) == (None, None)


def test_defaults_and_changes_to_the_wind_are_noted():
    notes = notes_of(solved(small(), wind={"w": {"lowest_mw": 55}}))
    # ⌈1.645 · √3⌉ = 3, and only the forecast of 50 MW is below 55 MW.
    assert "The budget is 3 periods for each bus, from a probability of 0.95" in notes
    assert "outside its range in 1 of 3 periods" in notes
    assert "unlimited deficit at 300.00" in notes
    assert "may mislead" not in notes


@pytest.mark.parametrize("hydro", [False, True])
def test_a_run_that_is_out_of_time_keeps_its_notes_and_currency(hydro):
    data = small(**river() if hydro else {})
    keys = {"currency": "EUR", "water_value_per_mwh": 25, "solver": {"time_limit": 1e-9}}
    result = study(data, **keys).run(data)
    assert (result.status, result.currency) == ("failed", "EUR")
    assert "time limit" in result.message
    assert "The budget is 3 periods" in notes_of(result)


def test_a_compared_commitment_that_misses_its_gap_is_noted(monkeypatch):
    run = Decomposition.run

    def weaker_bound(self, initial=None):
        found = run(self, initial)
        return found if self.wind.budgets == (1,) else replace(found, lower=0.9 * found.upper)

    monkeypatch.setattr(Decomposition, "run", weaker_bound)
    notes = notes_of(solved(small(), budget=1, sweep=[2]))
    assert "The robust commitment for budget 2 has a gap of 10.000%" in notes
    assert "budget 1" not in notes


def test_a_dispatch_that_fails_gives_its_own_cause(monkeypatch):
    dispatch = Robust._dispatch

    def without_time(self, *arguments):
        return dispatch(study(small(), solver={"time_limit": 1e-9}), *arguments)

    monkeypatch.setattr(Robust, "_dispatch", without_time)
    result = study(small(), budget=1, currency="EUR").run(small())
    assert (result.status, result.currency) == ("failed", "EUR")
    assert "The dispatch for the worst wind: No schedule was found within" in result.message


@pytest.mark.parametrize(("slope", "status"), [(0.0, "infeasible"), (0.1, "failed")])
def test_only_an_exact_model_proves_that_no_commitment_is_robust(slope, status):
    def use_20_mw_of_wind(model):
        model.add_constraints(model.variables["renewable_mw"] >= 20)

    data = small(**river(forebay_a1=slope))
    result = study(data, budget=1, water_value_per_mwh=25).run(data, use_20_mw_of_wind)
    assert result.status == status
    assert "under every wind" in result.message
