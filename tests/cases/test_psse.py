"""A RAW file is the network that its records describe, in each of its versions."""

import random
import re

import numpy as np
import pandas as pd
import pytest
from small_nets import grid_of, optimum, ppc

import psoopf as po
from psoopf.core.errors import InputError

TWO_WINDINGS = ("2,3,0,'1',1,1,1,0,0,2,'T',1", "0.004,0.08,100", "1.05,0,0,{rates},0", "1,0")


def raw(version=33, transformer=TWO_WINDINGS, load="", shunt="", facts=""):
    def newer(text, since=34):
        return text if version >= since else ""

    rates = "90,0,0" + newer(",0" * 9)
    node = newer("0,", 35)
    windings = "\n".join(transformer).format(rates=rates, node=node)
    settings = 'GENERAL, THRSHZ=0.0001\nRATING, 1, "A", "ONE"\n0 / END OF SYSTEM-WIDE DATA\n'
    return (
        newer("@!IC,SBASE,REV\n")
        + f"0, 100.0, {version}, 0, 0, 50.0 / it's a test\nA title, with 'quotes\n\n{newer(settings)}"
        "1,'NORTH/A', 220,3,1,1,1,1.02,0,1.06,0.94,1.1,0.9\n"
        "3 'SOUTH' 110 2 1 1 1 0.98 0 1.06 0.94\n"
        "2,'MID, WEST',220\n4,'TERTIARY',20\n0 / END OF BUS DATA\n"
        f"3,'1',1,,,60,10\n3,'2',1,1,1,20,5\n2,'1',0,1,1,999,0\n{load}0\n"
        "2,'1',1,1.5,12\n0\n"
        f"1,'1',0,0,90,-90,1.02,0,{node}100,0,1,0,0,1,1,100,150,0\n"
        f"3,'A',30,0,40,-40,1.01,0,{node}100,0,1,0,0,1,1,100,50,5\n"
        f"3,'B',30,0,40,-40,1.01,0,{node}100,0,1,0,0,1,0,100,50,5\n0\n"
        f"1,-2,'1',0.01,0.1,0.04,{newer(chr(39) + 'L 1' + chr(39) + ',')}{rates},0,0.02,0,0,1\n0\n"
        + newer("0 / END OF SYSTEM SWITCHING DEVICE DATA\n")
        + f"{windings}\n0\n1,1,0,10,'AREA'\n"
        + "0\n" * 9
        + f"{facts}0\n2,{newer(chr(39) + '1' + chr(39) + ',', 35)}0,0,1,1,1,0,{node}100,'',-7\n{shunt}0\nQ\n"
    )


def same_in_matpower():
    limits = [1, 1, 0]
    return ppc(
        bus=[
            [1, 3, 0, 0, 0, 2, *limits, 220, 1, 1.06, 0.94],
            [2, 1, 0, 0, 1.5, 12 - 7, *limits, 220, 1, 1.1, 0.9],
            [3, 2, 80, 15, 0, 0, *limits, 110, 1, 1.06, 0.94],
        ],
        gen=[[1, 0, 0, 90, -90, 1.02, 100, 1, 150, 0], [3, 30, 0, 40, -40, 1.01, 100, 1, 50, 5]],
        branch=[[1, 2, 0.01, 0.1, 0.04, 90, 0, 0, 0, 0, 1], [2, 3, 0.004, 0.08, 0, 90, 0, 0, 1.05, 0, 1]],
    )


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "grid.raw").write_text(text)
        return po.load(tmp_path / "grid.raw")

    return read


def voltages(grid):
    buses = po.audit(grid).tables["buses"]
    return (np.array(buses["vm_pu"]) * np.exp(1j * np.radians(buses["va_degree"])))[:3]


@pytest.mark.parametrize("version", [33, 34, 35])
def test_a_raw_file_with_a_table_of_costs_is_its_matpower_twin(read, tmp_path, version):
    grid, twin = read(raw(version)), grid_of(same_in_matpower())
    assert voltages(grid) == pytest.approx(voltages(twin), abs=1e-9)
    assert (grid.net.bus.name[2], grid.left_out) == ("MID, WEST", ())
    (tmp_path / "costs.csv").write_text("Bus;ID;c1 ($/MWh)\n3;A;30\n1;1;10,0\n")
    (tmp_path / "study.toml").write_text('network = "grid.raw"\ncosts = "costs.csv"\n')
    assert optimum(po.load(tmp_path / "study.toml")).cost == pytest.approx(optimum(twin).cost)


@pytest.mark.parametrize(
    "transformer",
    [
        ("2,3,0,'1',2,2,1", "0.002,0.04,50", "231,220", "110,110"),
        ("2,3,0,'1',3,3,1", f"100000,{np.hypot(0.002, 0.04)},50", "1.05", "1"),
        ("2,3,0,'1',3,1,1", "0.004,0.08", "1,231", "1.1,100"),
        ("2,3,0,'1',1,1,1", "0.001,0.02", "2.1", "2"),
        ("2,3,4,'1',1,1,1", "0.004,0.08,100,0.01,0.3,100,0.01,0.25,100", "1.05", "1", "1"),
    ],
    ids=["kV and own base", "watts", "rated voltages", "second ratio", "three windings"],
)
def test_ways_to_write_the_same_transformer(read, transformer):
    assert voltages(read(raw(transformer=transformer))) == pytest.approx(voltages(read(raw())), abs=1e-9)


def test_the_magnetising_branch_stands_at_the_first_bus(read):
    grid = read(raw(transformer=("2,3,0,'1',1,1,2,300000,0.01", "0.004,0.08,50", "1.05", "1")))
    assert grid.net.shunt.loc[2, ["p_mw", "q_mvar"]].tolist() == pytest.approx([1.5 + 0.3, -5 + 0.4])


@pytest.mark.parametrize("version", [33, 35])
def test_a_tap_that_regulates_is_a_control(read, version):
    winding = "231,0,0,{rates},1,3,{node}242,198,1.05,0.95,9"
    [tap] = read(raw(version, ("2,3,0,'1',2,1,1", "0.004,0.08", winding, "110"))).equipment
    assert [tap.ratio(at) for at in (tap.low, tap.found, tap.high)] == pytest.approx([0.9, 1.05, 1.1])
    assert tap.high - tap.low == 8


def test_what_is_not_modelled_is_left_out_by_name(read):
    grid = read(
        raw(load="3,'3',1,1,1,0,0,10,0,5,0\n", shunt="3,1,0,1,1,1,0,100,'',0,2,10\n", facts="'F',2,0,1\n")
    )
    assert grid.demand_mw[0] == pytest.approx(80 + 10 * 0.98 + 5 * 0.98**2)
    assert [text.split(": ")[-1] for text in grid.left_out] == ["bus 3.", "bus 3.", "FACTS device."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw().replace(" 33,", " 30,"), "line 1: the file is of version 30"),
        (raw().replace("0, 100.0", "1, 100.0"), "only changes another case"),
        (raw().replace("1,-2,", "1,9,"), "line 19: the file has no bus 9"),
        (raw().replace("0.01,0.1,", "0.01,O.1,"), "X is 'O.1'"),
        (raw().replace("'SOUTH'", "'SOUTH"), "line 5: a quotation mark is not closed"),
        (raw().partition("1.05,0,0")[0], "transformer record stops short"),
        (raw().partition("2,3,0,")[0], "stops in its transformer data"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_broken_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"bus": [3], "c1": [1]}, "bus 3 has 2 units"),
        ({"bus": [3], "id": ["C"], "c1": [1]}, "no such unit"),
        ({"name": ["G1", "G1"], "c1": [1, 2]}, "G1 has a row already"),
        ({"name": ["G1"], "a": [1], "b": [1], "c": [1]}, "which of a, b and c"),
    ],
)
def test_a_cost_that_fits_no_single_unit_is_refused(read, columns, message):
    with pytest.raises(InputError, match=message):
        po.load(read(raw()), costs=pd.DataFrame(columns))


def test_a_damaged_file_gives_a_case_or_an_input_error(read):
    rng = random.Random(0)
    for _ in range(50):
        words = re.findall(r"[\w.]+|\W", raw(rng.choice([33, 35])))
        words[rng.randrange(len(words))] = rng.choice(
            ["", "0", "-1", "4", "1e14", "1e-300", "nan", "'", "\n", "Q"]
        )
        try:
            assert read("".join(words)).units
        except InputError as error:
            assert "grid.raw" in str(error)
