"""A RAW file's transformers as MATPOWER branches. One with three windings gets a bus for its star point."""

import math

from psoopf.network.read.psse.records import Line, Record
from psoopf.network.read.psse.tables import Bus, Tables

_IN_KV, _PER_WINDING = 2, 3  # the code CW, of a winding's voltage
_SYSTEM_BASE, _IN_WATTS = 1, 3  # the code CZ, of the impedance
_WINDING_OFF = (4, 2, 3)  # the STAT that takes each winding out of service


def add_transformers(tables: Tables, records: list[Record]) -> None:
    """Those with two windings come first, and star points are numbered on from a power of ten."""
    star = 10 ** math.ceil(math.log10(max(tables.buses) + 1))
    uncovered: dict[str, list[str]] = {}
    for record in sorted(records, key=len):
        transformer = _Transformer(tables, record)
        if len(record) == 4:
            transformer.add_two_windings()
        else:
            star += 1
            transformer.add_three_windings(star)
        if transformer.status:
            transformer.add_magnetising()
        for cause in transformer.uncovered:
            uncovered.setdefault(cause, []).append(transformer.name)
    for cause, names in uncovered.items():
        tables.notes.leave_out(cause, names)


class _Transformer:
    def __init__(self, tables: Tables, record: Record) -> None:
        self.tables = tables
        self.head, self.impedances, *self.windings = record
        self.buses = [tables.bus_at(self.head, end) for end in "ijk"[: len(self.windings)]]
        self.name = "-".join(map(str, self.buses))
        self.status = self.head.code("stat", range(5))
        self.uncovered: list[str] = []

    def add_two_windings(self) -> None:
        """The impedance lies between two ideal transformers. Moved past the second, it scales by t2²."""
        t1, t2 = self._ratio(0), self._ratio(1)
        self._add(0, self.buses[1], self._impedance("12", 0) * t2**2, t1 / t2, bool(self.status))

    def add_three_windings(self, star: int) -> None:
        first = self.tables.buses[self.buses[0]]
        self.tables.buses[star] = Bus(
            f"star of {self.name}",
            kind=1 if self.status else 4,
            kv=1.0,
            vm_pu=self.impedances.value("vmstar", 1),
            va_degree=self.impedances.value("anstar"),
            vm_limits_pu=(0.5, 1.5),  # it is no real bus, so these must not bind
            area=first.area,
            zone=first.zone,
        )
        z12, z23, z31 = (self._impedance(pair, k) for k, pair in enumerate(("12", "23", "31")))
        for k, z in enumerate((z12 + z31 - z23, z12 + z23 - z31, z31 + z23 - z12)):
            z = z / 2 if abs(z) > 1e-12 else 0j
            self._add(k, star, z, self._ratio(k), self.status not in (0, _WINDING_OFF[k]))

    def _add(self, k: int, to_bus: int, z: complex, tap: float, on: bool) -> None:
        winding = self.windings[k]
        self.tables.add_branch((self.buses[k], to_bus), z, winding, on, tap=tap, shift=winding.value("ang"))
        if on and winding.value("tab"):
            self.uncovered.append("Impedance correction tables are not used")
        if on and winding.value("cod") > 0:
            self._add_range(winding, tap / self._windv(k), z)

    def _add_range(self, winding: Line, per_unit: float, z: complex) -> None:
        """A tap that PSS/E moves to hold a voltage or a reactive flow is a control."""
        low, high, positions = winding.value("rmi", 0.9), winding.value("rma", 1.1), winding.value("ntp", 33)
        if low == high:
            return
        usable = 0 < low * per_unit < high * per_unit - 1e-2 < 3 and positions in range(2, 10_000)
        if winding.value("cod") in (1, 2) and usable and abs(z.imag) >= 2e-3 * abs(z.real):
            self.tables.tap_ranges[len(self.tables.branches)] = {
                "min_ratio": low * per_unit,
                "max_ratio": high * per_unit,
                "ratio_step": (high - low) * per_unit / (positions - 1),
            }
        else:
            self.uncovered.append("The range of a phase shifter, or of a tap of another kind, is not used")

    def add_magnetising(self) -> None:
        """PSS/E puts it at the first bus."""
        g, b = self.head.value("mag1"), self.head.value("mag2")
        y_mva = complex(g, b) * self.tables.base_mva
        if self.head.code("cm", range(1, 3)) == 2:  # the loss in W, and the current in p.u.
            loss_mw, s_mva = g / 1e6, b * self.impedances.positive("sbase12", self.tables.base_mva)
            y_mva = complex(loss_mw, -math.sqrt(max(s_mva**2 - loss_mw**2, 0))) / self._rated(0) ** 2
        if self.status != _WINDING_OFF[0]:
            self.tables.buses[self.buses[0]].shunt_mva += y_mva

    def _kv(self, k: int) -> float:
        if (kv := self.tables.buses[self.buses[k]].kv) < 1e-9:
            raise self.windings[k].error(f"this winding is given in kV, so bus {self.buses[k]} needs a BASKV")
        return kv

    def _rated(self, k: int) -> float:
        """A winding's rated voltage, in per unit of its bus's."""
        winding = self.windings[k]
        return winding.positive("nomv", 1) / self._kv(k) if winding.value("nomv") else 1.0

    def _usual_windv(self, k: int) -> float:
        return self._kv(k) if self.head.value("cw") == _IN_KV else 1.0

    def _windv(self, k: int) -> float:
        """MATPOWER writes 0 for a winding at its nominal ratio."""
        winding = self.windings[k]
        return winding.positive("windv", 1) if winding.value("windv") else self._usual_windv(k)

    def _ratio(self, k: int) -> float:
        given, unit = (
            self._windv(k),
            self.head.code("cw", range(1, 4)),
        )
        return given * self._rated(k) if unit == _PER_WINDING else given / self._usual_windv(k)

    def _impedance(self, pair: str, k: int) -> complex:
        """Between a pair of windings, of which k is the first, on the system's base."""
        line, unit = self.impedances, self.head.code("cz", range(1, 4))
        r, x = line.value(f"r{pair}"), line.value(f"x{pair}", None)
        if unit == _SYSTEM_BASE:
            return complex(r, x)
        own_mva = line.positive(f"sbase{pair}", self.tables.base_mva)
        if unit == _IN_WATTS:  # the load loss, and the size of the impedance
            r /= 1e6 * own_mva
            if abs(r) > abs(x):
                raise line.error(f"the load loss R{pair} is more than the impedance X{pair} allows")
            x = math.sqrt(x**2 - r**2)
        return complex(r, x) * self._rated(k) ** 2 * self.tables.base_mva / own_mva
