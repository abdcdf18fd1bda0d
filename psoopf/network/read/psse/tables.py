"""MATPOWER's tables, as the records of a RAW file fill them in."""

from dataclasses import dataclass, field
from typing import Any

from psoopf.network.model.net_tables import Notes
from psoopf.network.read.psse.records import Line

LEAST_REACTANCE_PU = 1e-6  # of a branch or a winding that has no impedance at all


@dataclass
class Bus:
    name: str
    kind: int
    kv: float
    vm_pu: float
    va_degree: float
    vm_limits_pu: tuple[float, float]
    area: float = 1.0
    zone: float = 1.0
    load_mva: complex = 0j
    shunt_mva: complex = 0j  # G + jB at 1 p.u.


@dataclass
class Tables:
    base_mva: float
    notes: Notes
    buses: dict[int, Bus] = field(default_factory=dict)
    branches: list[list[float]] = field(default_factory=list)
    tap_ranges: dict[int, dict[str, float]] = field(default_factory=dict)  # by branch row, from 1

    def bus_at(self, line: Line, name: str = "i") -> int:
        """A negative number only marks the metered end."""
        number = abs(line.value(name, None))
        if number not in self.buses:
            raise line.error(f"the file has no bus {number:g}")
        return int(number)

    def add_branch(
        self,
        ends: tuple[int, int],
        z: complex,
        ratings: Line,
        on: bool,
        b: float = 0,
        tap: float = 0,
        shift: float = 0,
    ) -> None:
        rates = [ratings.value(f"rate{k}") for k in (1, 2, 3)]
        x = z.imag if z else LEAST_REACTANCE_PU
        self.branches.append([*ends, z.real, x, b, *rates, tap, shift, on, -360, 360])

    def bus_rows(self) -> list[list[Any]]:
        return [
            [
                *(
                    number,
                    bus.kind,
                    bus.load_mva.real,
                    bus.load_mva.imag,
                    bus.shunt_mva.real,
                    bus.shunt_mva.imag,
                ),
                *(bus.area, bus.vm_pu, bus.va_degree, bus.kv, bus.zone, *bus.vm_limits_pu[::-1]),
            ]
            for number, bus in self.buses.items()
        ]
