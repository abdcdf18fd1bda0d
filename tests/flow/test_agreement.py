"""The compiled engine against pandapower's runpp, on random particles with random taps."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_nets import bundled, grid_of, random_grid, tap, trafo, two_buses

import psoopf as po
from psoopf.workflows import routes

# pandapower says this of its own older example nets.
pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")

CLOSE = 1e-8  # per unit


def engine_states(grid, x, handling):
    """The compiled engine's problem, and its operating points as a user's objective sees them, by hour."""
    states = []

    def keep(state):
        states.append(state)
        return state.cost

    problem = routes.problem(grid.replace(objective=keep), "compiled", handling)
    assert problem.engine == "compiled"
    assert len(x) == problem.dimension
    states.clear()
    problem.evaluate(x[None])
    return problem, list(states)


def solved(grid, setpoints, period):
    net = grid.net_at(setpoints, period)
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=2e-10, max_iteration=30)
    return net


def results(net, parts, column_of):
    return np.array([net[f"res_{part.table}"].at[part.index, column_of(part.table)] for part in parts])


def assert_same_point(grid, x, handling="penalty"):
    problem, states = engine_states(grid, x, handling)
    assert len(states) == grid.periods
    setpoints = problem.setpoints(x)
    for period, state in enumerate(states):
        net = solved(grid, setpoints, period)
        ours = state.vm_pu[0] * np.exp(1j * np.radians(state.va_degree[0]))
        theirs = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=CLOSE)
        # A small base would ask for more digits of a power than a load flow's tolerance gives.
        close_mw = CLOSE * max(net.sn_mva, 100)
        p_mw = results(net, grid.units, lambda table: "p_from_mw" if table == "dcline" else "p_mw")
        np.testing.assert_allclose(state.p_mw[0], p_mw, rtol=0, atol=close_mw)
        q_to = results(net, grid.branches, lambda table: f"q_{'lv' if 'trafo' in table else 'to'}_mvar")
        np.testing.assert_allclose(state.q_to_mvar[0], np.nan_to_num(q_to), rtol=0, atol=close_mw)


def assert_same_scores(grid, x):
    """The pandapower engine sums every limit's excess from runpp's results. The audit gives the cost."""
    compiled, reference = (routes.problem(grid, engine, "penalty") for engine in ("compiled", "pandapower"))
    ours, theirs = compiled.evaluate(x), reference.evaluate(x)
    np.testing.assert_allclose(ours.violation, theirs.violation, rtol=CLOSE, atol=CLOSE)
    np.testing.assert_allclose(ours.cost, theirs.cost, rtol=CLOSE, atol=CLOSE)
    audit = routes.audit(grid, compiled.setpoints(x[0]))
    assert ours.cost[0] == pytest.approx(audit.objective_value, rel=CLOSE, abs=CLOSE)
    assert audit.feasible or ours.violation[0] > 0


def particles(grid, seed, count, handling="penalty"):
    """Random ones. On a net whose units can swamp it, they move towards the guess until it has a flow."""
    problem = routes.problem(grid, "compiled", handling)
    x = np.random.default_rng(seed).random((count, problem.dimension))
    for _ in range(8):
        diverged = ~np.isfinite(problem.evaluate(x).violation)
        x[diverged] = (x[diverged] + problem.guess) / 2
    return x


@settings(max_examples=6)
@given(st.integers(0, 10_000), st.sampled_from(["stepped", "continuous"]))
def test_engines_agree_on_ieee30(seed, taps):
    grid = bundled("ieee30-valve", taps=taps)
    x = particles(grid, seed, 2)
    assert_same_point(grid, x[0])
    assert_same_scores(grid, x)


def test_a_repaired_particle_is_the_point_that_runpp_finds_at_its_set_points():
    grid = bundled("rts24")
    assert_same_point(grid, particles(grid, 1, 1, "repair")[0], "repair")


@pytest.mark.parametrize(
    "name",
    [
        "mv_oberrhein",
        "create_cigre_network_hv",
        "create_cigre_network_mv",
        "create_cigre_network_lv",
        "example_multivoltage",
        "case89pegase",
        "GBreducednetwork",
    ],
)
def test_engines_agree_on_pandapowers_examples_without_a_fallback(name):
    grid = po.load(f"pandapower:{name}")
    x = particles(grid, 0, 1)
    assert_same_point(grid, x[0])
    assert_same_scores(grid, x)


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_engines_agree_on_random_nets(seed):
    grid = random_grid(seed)
    x = particles(grid, seed, 1)
    assert_same_point(grid, x[0])
    assert_same_scores(grid, x)


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize(
    "changer",
    [
        {"tap_changer_type": "Symmetrical", "tap_step_degree": 90, "tap_neutral": 1},
        {"tap_changer_type": "Ideal", "tap_step_degree": 1.5, "tap_step_percent": np.nan},
        {"tap_changer_type": "Ideal", "tap_step_degree": np.nan},
    ],
)
def test_engines_agree_on_phase_shifters(side, changer):
    net = two_buses(r=2.0)
    trafo(net, 0, 1, **tap(tap_side=side, **changer))
    grid = grid_of(net)
    assert len(grid.settings["tap_pos"]) == 1
    assert_same_point(grid, np.full(routes.problem(grid, "compiled", "penalty").dimension, 0.9))


def test_engines_agree_on_motors_wards_and_asymmetric_elements():
    net = two_buses(r=2.0)
    pp.create_motor(net, 1, 5, 0.85, efficiency_percent=90, scaling=0.5)
    pp.create_ward(net, 1, 1, 2, 3, 4)
    pp.create_asymmetric_load(net, 1, 1, 2, 3, 1)
    pp.create_asymmetric_sgen(net, 1, 4)
    assert_same_point(grid_of(net), np.empty(0))


@pytest.mark.parametrize(
    ("add", "named"),
    [
        (lambda net: pp.create_load(net, 1, 5, const_z_p_percent=40), "voltage-dependent loads"),
        (lambda net: pp.create_svc(net, 1, 1, -10, 1.0, 145), "svc"),
    ],
)
def test_what_the_kernel_does_not_model_falls_back_with_its_name(add, named, caplog):
    net = two_buses()
    add(net)
    assert routes.problem(grid_of(net), "compiled", "penalty").engine == "pandapower"
    assert named in caplog.text
