"""An exported file states the same network, at the same operating point."""

import json

import numpy as np
import pandapower as pp
import pytest
from small_nets import bundled, grid_of, optimum, ppc, random_grid

import psoopf as po
from psoopf.core.errors import InputError


def varied():
    case = ppc(
        branch=[
            [1, 2, 0.02, 0.2, 0.1, 45, 0, 0, 0.97, 3, 1, -20, 20],
            [2, 1, 0.01, 0.3, 0.02, 0, 0, 0, 0, 0, 0, -360, 360],
        ],
        gencost=[
            [2, 0, 0, 3, 0.1, 10, 5, 0, 0, 0],
            [1, 0, 0, 3, 0, 9, 20, 409, 150, 9000],
            [2, 0, 0, 2, 70, 0, 0, 0, 0, 0],
        ],
    )
    case["gen"] = np.array([*case["gen"], [2, 0, 0, 0, -5, 1, 100, 1, 0, -20]])
    case["dcline"] = np.array([[1, 2, 1, 5, 0, 0, 0, 1, 1, 0, 10, -9, 9, -9, 9, 1, 0.02]])
    return case


@pytest.mark.parametrize("ending", [".m", ".mat", ".json"])
@pytest.mark.slow
def test_an_exported_answer_is_feasible_and_optimal_in_its_file(tmp_path, ending):
    result = po.solve(varied(), "ipopt")
    again = po.load(po.export(result, tmp_path / f"answer{ending}"))
    found = po.audit(again)
    assert (found.feasible, found.cost) == (True, pytest.approx(result.cost, abs=1e-5))
    assert optimum(again).cost == pytest.approx(result.cost, abs=1e-3)
    assert (again.unit_names, again.left_out) == (result.case.unit_names, ())


@pytest.mark.parametrize("seed", range(2))
def test_any_net_keeps_its_load_flow_in_matpowers_form(tmp_path, seed):
    grid = random_grid(seed)
    own = grid.net_at(grid.as_found())
    pp.runpp(own, numba=False, tolerance_mva=1e-9)
    buses = po.audit(po.export(grid, tmp_path / "grid.m", period=1)).tables["buses"]
    found = dict(zip(buses["index"], buses["vm_pu"], strict=True))
    numbers = own.bus.index + int(own.bus.index.min() == 0)
    kept = numbers.isin(found)  # fused buses are one
    assert kept.sum() >= len(numbers) - 1
    assert [found[number] for number in numbers[kept]] == pytest.approx(
        own.res_bus.vm_pu[kept].tolist(), abs=1e-7
    )


def test_the_command_takes_a_stored_answer_with_its_options(cli, tmp_path):
    result = po.solve(bundled("ieee30"), "ipopt", demand=250)
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert cli("export", "ieee30", tmp_path / "net.json", "--at", tmp_path / "result.json")[0] == 0
    net = pp.from_json(tmp_path / "net.json")
    pp.runpp(net, numba=False)
    assert net.res_gen.p_mw.tolist() == pytest.approx(result.generators.p_mw.tolist(), abs=1e-5)


@pytest.mark.parametrize("name", ["case.m", "case.mat", "case.json"])
def test_only_an_unchanged_export_that_is_no_input_is_replaced(tmp_path, name):
    grid, path = grid_of(ppc()), tmp_path / name
    po.export(grid, path)
    po.export(grid, path, demand=70)
    assert po.load(path).demand_mw[0] == pytest.approx(70)
    with pytest.raises(InputError, match="is an input"):
        po.export(path, path)
    path.write_bytes(edited := path.read_bytes() + b" ")
    with pytest.raises(InputError, match="is in the way"):
        po.export(grid, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (edited, [path])


def test_a_name_stays_text_and_what_is_lost_is_said(tmp_path, caplog):
    case = ppc() | {"gen_name": ["a';\nsystem('x') %", "b"]}
    path = po.export(case, tmp_path / "2 odd.m", add={"unit": [{"name": "b", "zones_mw": [[5, 9]]}]})
    assert path.read_text().startswith("function mpc = case_2_odd\n")
    assert po.load(path).unit_names == ["a'; system('x') %", "b"]
    assert "Not written: prohibited zones" in caplog.text


@pytest.mark.parametrize(
    ("case", "name", "message"),
    [
        ("valve3", "a.m", "has no network"),
        ("rts24-day", "a.m", "--period"),
        ("ieee30", "a.raw", "end the name in"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, case, name, message):
    with pytest.raises(InputError, match=message):
        po.export(case, tmp_path / name)
    assert not list(tmp_path.iterdir())
