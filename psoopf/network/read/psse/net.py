"""A PSS/E RAW file as a net, by way of MATPOWER's tables and the conventions of its `psse2mpc`."""

import math
from typing import Any

import numpy as np
import pandas as pd

from psoopf.core.errors import InputError
from psoopf.network.model.net_tables import Notes
from psoopf.network.model.source import BusTypes
from psoopf.network.read.matpower.net import net_from_matpower
from psoopf.network.read.psse.records import Line, Record, read_records
from psoopf.network.read.psse.tables import Bus, Tables
from psoopf.network.read.psse.transformers import add_transformers

ID_COLUMN = "psse_id"  # tells a bus's machines apart
_NOT_COVERED = (
    "VSC DC line",
    "multi-terminal DC",
    "FACTS device",
    "GNE device",
    "induction machine",
    "substation",
)


def net_from_raw(text: str, notes: Notes) -> tuple[Any, BusTypes, list[dict[str, Any]]]:
    """The net, what its own load flow holds, and its taps' ranges as the entries of a case file."""
    header, sections = read_records(text)
    lines = {name: [record[0] for record in records] for name, records in sections.items()}
    tables = Tables(header.positive("sbase", 100), notes)
    _add_buses(tables, lines["bus"])
    _add_loads(tables, lines["load"])
    _add_shunts(tables, lines["fixed shunt"], lines["switched shunt"])
    _add_lines(tables, lines["branch"], lines["switching device"])
    add_transformers(tables, sections["transformer"])
    notes.leave_out(
        "These data of the RAW file are not used", [name for name in _NOT_COVERED if sections[name]]
    )
    if header.value("xfrrat") > 0 or header.value("nxfrat") > 0:
        notes.assume("Ratings that the file gives as currents in MVA limit the MVA, as in MATPOWER.")

    case = {
        "version": "2",
        "baseMVA": tables.base_mva,
        "bus": np.array(tables.bus_rows()),
        "bus_name": [bus.name for bus in tables.buses.values()],
        "gen": np.array(_generators(tables, lines["generator"])),
        "branch": np.array(tables.branches),
        "dcline": np.array(_dc_lines(tables, sections["two-terminal DC"])),
    }
    net, bus_types = net_from_matpower(case, notes)
    notes.assumptions[:] = [text for text in notes.assumptions if not text.startswith(("MATPOWER", "mpc."))]
    for table in ("ext_grid", "gen", "sgen"):
        net[table][ID_COLUMN] = [lines["generator"][row - 1].text("id", "1") for row in net[table].index]
    for column, name, usual in (("min_vm_pu", "evlo", 0.9), ("max_vm_pu", "evhi", 1.1)):
        given = {tables.bus_at(line): line.value(name, usual) for line in lines["bus"] if line.text(name)}
        net.bus[f"emergency_{column}"] = pd.Series(given, dtype=float)
    taps = [{"name": f"trafo:{row}"} | span for row, span in tables.tap_ranges.items()]
    return net, bus_types, taps


def _add_buses(tables: Tables, lines: list[Line]) -> None:
    if not lines:
        raise InputError("The file has no buses.")
    for line in sorted(lines, key=lambda line: line.value("i", None)):
        number = line.value("i")
        if number % 1 or not 0 < number < 1e6 or number in tables.buses:
            raise line.error("a bus needs a number of its own, from 1 to 999,999")
        tables.buses[int(number)] = Bus(
            line.text("name", f"{number:.0f}"),
            kind=line.code("ide", range(1, 5)),
            kv=line.value("baskv"),
            vm_pu=line.value("vm", 1),
            va_degree=line.value("va"),
            vm_limits_pu=(line.value("nvlo", 0.9), line.value("nvhi", 1.1)),
            area=line.value("area", 1),
            zone=line.value("zone", 1),
        )


def _add_loads(tables: Tables, lines: list[Line]) -> None:
    dependent = []
    for line in lines:
        bus = tables.buses[number := tables.bus_at(line)]
        if not line.code("status", range(2)):
            continue
        power = complex(line.value("pl"), line.value("ql"))
        current = complex(line.value("ip"), line.value("iq"))
        admittance = complex(line.value("yp"), -line.value("yq"))
        if line.value("dgenf"):
            power -= complex(line.value("dgenp"), line.value("dgenq"))
        bus.load_mva += power + current * bus.vm_pu + admittance * bus.vm_pu**2
        if current or admittance:
            dependent.append(f"bus {number}")
    tables.notes.leave_out(
        "Loads that depend on the voltage are held at what they draw in the file", dependent
    )


def _add_shunts(tables: Tables, fixed: list[Line], switched: list[Line]) -> None:
    for line in fixed:
        if line.code("status", range(2)):
            tables.buses[tables.bus_at(line)].shunt_mva += complex(line.value("gl"), line.value("bl"))
    held = []
    for line in switched:
        if line.code("stat", range(2)):
            tables.buses[number := tables.bus_at(line)].shunt_mva += 1j * line.value("binit")
            if line.value("modsw", 1):
                held.append(f"bus {number}")
    tables.notes.leave_out("Switched shunts are held at BINIT, and their blocks are not used", held)


def _add_lines(tables: Tables, branches: list[Line], switches: list[Line]) -> None:
    for line in branches:
        ends, on = (tables.bus_at(line), tables.bus_at(line, "j")), bool(line.code("stat", range(2)))
        tables.add_branch(ends, complex(line.value("r"), line.value("x", None)), line, on, line.value("b"))
        for bus, end in zip(ends, "ij", strict=True):
            if on:
                tables.buses[bus].shunt_mva += (
                    complex(line.value(f"g{end}"), line.value(f"b{end}")) * tables.base_mva
                )
    for line in switches:
        ends = (tables.bus_at(line), tables.bus_at(line, "j"))
        tables.add_branch(ends, 1j * line.value("x", 1e-4), line, bool(line.code("stat", range(3))))


def _generators(tables: Tables, lines: list[Line]) -> list[list[float]]:
    rows, remote, wind = [], [], []
    for row, line in enumerate(lines, 1):
        bus, on = tables.bus_at(line), line.code("stat", range(2))
        reactive = [line.value("qg"), line.value("qt", 9999), line.value("qb", -9999), line.value("vs", 1)]
        rows.append(
            [bus, line.value("pg"), *reactive, 0, on, line.value("pt", 9999), line.value("pb", -9999)]
        )
        if on and line.value("ireg") not in (0, bus):
            remote.append(f"G{row}")
        if on and line.value("wmod") in (2, 3):
            wind.append(f"G{row}")
    tables.notes.warn("As found, a machine that regulates another bus holds its own at VS instead", remote)
    tables.notes.leave_out("The power factor of a wind machine is not used; QT and QB apply", wind)
    return rows


def _dc_lines(tables: Tables, records: list[Record]) -> list[list[float]]:
    """Without losses, within 15% of the scheduled power, and with the Q that the firing angles allow."""
    rows, names = [], []
    for head, *converters in records:
        mode = head.code("mdc", range(3), default=0)
        p_mw = abs(head.value("setvl")) * (0, 1, head.value("vschd") / 1000)[mode]
        ends = [tables.bus_at(converter, "ip") for converter in converters]
        reactive = []
        for converter in converters:
            least, most = (math.radians(converter.value(name)) for name in ("anmn", "anmx"))
            widest = math.acos((math.cos(most) + 0.5) / 2)  # with an overlap of 60°
            reactive += sorted(-abs(p_mw * math.tan(angle)) for angle in (widest, least))
        voltages = [tables.buses[bus].vm_pu for bus in ends]
        rows.append([*ends, mode > 0, p_mw, p_mw, 0, 0, *voltages, 0.85 * p_mw, 1.15 * p_mw, *reactive, 0, 0])
        if mode:
            names.append(head.text("name", f"line {head.number}"))
    tables.notes.leave_out(
        "A two-terminal DC line is taken without its losses, and within 15% of its schedule", names
    )
    return rows
