"""Capability curves, interfaces, reserves and version 7.3 of the .mat file."""

import h5py
import numpy as np
import pandapower as pp
import pytest
from scipy.io import savemat
from small_nets import grid_of, optimum, ppc, tap, trafo, two_buses

import psoopf as po
from psoopf.core.errors import InputError


def extended():
    case = ppc() | {"version": "2"}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
    case["gen"][0, 10:16], case["gen"][1, 17] = (0, 200, -90, 120, -90, 0), 12
    case["if"] = {"map": np.array([[7, -1], [8, 1]]), "lims": np.array([[7, -50, np.inf]])}
    case["reserves"] = {"zones": np.array([[0, 1]]), "req": 10, "cost": 2.5, "qty": 25}
    return case


def save_73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, part in value.items():
                put(node, field, part)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(c)] for c in value], dtype="u2"))
            node.attrs["MATLAB_class"] = np.bytes_("char")
        elif isinstance(value, list):
            cells = [
                put(file.require_group("#refs#"), f"{name}{k}", cell).ref for k, cell in enumerate(value)
            ]
            node = group.create_dataset(name, data=[cells], dtype=h5py.ref_dtype)
        elif isinstance(value, h5py.ExternalLink):
            node = group[name] = value
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("form", ["dict", "7", "7.3", "json"])
def test_curves_interfaces_and_reserves_reach_the_net(tmp_path, form):
    source = extended() if form == "dict" else tmp_path / ("net.json" if form == "json" else "case.mat")
    if form == "json":
        pp.to_json(grid_of(extended()).net, source)
    elif form != "dict":
        (savemat if form == "7" else save_73)(source, {"mpc": extended()})
    net = po.load(source).net
    curve = net.q_capability_curve_table
    assert np.interp([0, 50, 100, 150], curve.p_mw, curve.q_max_mvar) == pytest.approx([90, 90, 60, 30])
    assert (set(curve.q_min_mvar), net.gen.reactive_capability_curve.tolist()) == ({-90}, [True, False])
    assert net.interface.iloc[:, :6].to_numpy().tolist() == [["interface 7", "line", 1, "from", -1, -50]]
    assert net.reserve.to_numpy().tolist() == [["zone 1", 10, "gen", 2, 12, 2.5]]


def test_a_capability_curve_limits_the_optimum():
    case = ppc() | {"version": "2"}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
    case["bus"][1, [1, 3]], case["gen"][1, 3:5] = (1, 40), 0
    case["branch"][0, 3], case["gen"][0, 10:16] = 1e-4, (0, 100, -90, 100, -90, 0)
    assert optimum(grid_of(case)).p_mw == pytest.approx([60, 20], abs=0.02)  # Q = 40 ≤ 100 − P


def test_a_curve_that_cuts_nothing_off_is_none():
    case = extended()
    case["gen"][0, 15] = 100
    assert not grid_of(case).net.gen.reactive_capability_curve.any()


@pytest.mark.parametrize(
    ("struct", "field", "value", "message"),
    [
        ("if", "map", [[7, 2]], "if.map, row 1: the case has no such branch"),
        ("if", "lims", [[9, 0, 1]], "gives this interface no branch"),
        ("reserves", "zones", [[1]], "a column for each generator"),
        ("reserves", "cost", [1, 2, 3], "a number for each generator"),
    ],
)
def test_an_extension_that_does_not_fit_is_refused(struct, field, value, message):
    case = extended()
    case[struct][field] = np.array(value)
    with pytest.raises(InputError, match=message):
        po.load(case)


def test_a_file_of_version_7_3_keeps_its_names_and_reads_no_other_file(tmp_path):
    path = tmp_path / "case.mat"
    save_73(path, {"mpc": ppc() | {"version": "2", "gen_name": ["Süd", "Nord"]}})
    assert po.load(path).unit_names == ["Süd", "Nord"]
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match="is damaged"):
        po.load(path)
    save_73(path, {"mpc": ppc() | {"bus": h5py.ExternalLink("other.h5", "bus")}})
    with pytest.raises(InputError, match="links to other places"):
        po.load(path)


@pytest.mark.parametrize("from_file", [False, True])
def test_a_tap_controller_marks_its_tap_as_a_control(tmp_path, from_file):
    net = two_buses()
    index = trafo(net, 1, pp.create_bus(net, 20), **tap())
    pp.control.DiscreteTapControl(net, index, 0.99, 1.01)
    pp.control.ConstControl(net, "load", "p_mw", 0, in_service=False)
    net.trafo["tap_min"] = np.nan
    if from_file:
        pp.to_json(net, tmp_path / "net.json")
    grid = po.load(tmp_path / "net.json" if from_file else net)
    assert ([(tap.low, tap.high) for tap in grid.settings["tap_pos"]], grid.left_out) == ([(-4, 4)], ())
