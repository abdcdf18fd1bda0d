"""The records of a PSS/E RAW file of version 33, 34 or 35, with their fields by name."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from psoopf.core.errors import InputError

VERSIONS = (33, 34, 35)
_FIELD = re.compile(r"""[ \t]*+(?:'([^']*+)'|"([^"]*+)"|([^\s,/'"]++))?[ \t]*+(,?)""")
_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area"),
    *("two-terminal DC", "VSC DC line", "impedance correction", "multi-terminal DC", "multi-section line"),
    *("zone", "inter-area transfer", "owner", "FACTS device", "switched shunt"),
    *("GNE device", "induction machine", "substation"),
)


def _layouts(version: int) -> dict[str, list[str]]:
    """The fields of each line of a record, as far as they are used."""
    rates = " ".join(f"rate{k}" for k in range(1, 4 if version == 33 else 13))
    name = "" if version == 33 else "name"
    node, base_load, shunt_id = ("node", "baslod", "id") if version == 35 else ("", "", "")
    generation = "" if version == 33 else "dgenp dgenq dgenf"
    winding = f"windv nomv ang {rates} cod cont {node} rma rmi vma vmi ntp tab"
    converter = "ip nb anmx anmn"
    return {
        "bus": ["i name baskv ide area zone owner vm va nvhi nvlo evhi evlo"],
        "load": [f"i id status area zone pl ql ip iq yp yq owner scale intrpt {generation}"],
        "fixed shunt": ["i id status gl bl"],
        "generator": [
            f"i id pg qg qt qb vs ireg {node} mbase zr zx rt xt gtap stat rmpct pt pb {base_load} "
            "o1 f1 o2 f2 o3 f3 o4 f4 wmod"
        ],
        "branch": [f"i j ckt r x b {name} {rates} gi bi gj bj stat"],
        "switching device": [f"i j ckt x {rates} stat"],
        "transformer": [
            "i j k ckt cw cz cm mag1 mag2 nmetr name stat",
            "r12 x12 sbase12 r23 x23 sbase23 r31 x31 sbase31 vmstar anstar",
            *[winding] * 3,
        ],
        "two-terminal DC": ["name mdc rdc setvl vschd", converter, converter],
        "switched shunt": [f"i {shunt_id} modsw adjm stat vswhi vswlo swreg {node} rmpct rmidnt binit"],
    }


@dataclass(frozen=True)
class Line:
    """One line of the file. A field that is empty or left off has its default."""

    number: int
    fields: dict[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}.")

    def text(self, name: str, default: str = "") -> str:
        return self.fields.get(name) or default

    def value(self, name: str, default: float | None = 0.0) -> float:
        """With a default of None, the field must be given."""
        text = self.text(name)
        if not text:
            if default is None:
                raise self.error(f"{name.upper()} is missing")
            return default
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e15:
            raise self.error(f"{name.upper()} is {text[:30]!r}, which is not a usable number")
        return value

    def positive(self, name: str, default: float) -> float:
        if (value := self.value(name, default)) < 1e-9:
            raise self.error(f"{name.upper()} must be above zero")
        return value

    def code(self, name: str, valid: range, default: int = 1) -> int:
        if (value := self.value(name, default)) not in valid:
            raise self.error(f"{name.upper()} must be from {valid[0]} to {valid[-1]}, not {value:g}")
        return int(value)


Record = list[Line]


def read_records(text: str) -> tuple[Line, dict[str, list[Record]]]:
    """The first line of the file, and the records of each section."""
    lines = (
        pair
        for pair in enumerate(text.rstrip("\x1a").split("\n"), 1)
        if not pair[1].lstrip().startswith("@!")
    )
    number, first = next(lines, (1, ""))
    header = _line(number, _split(number, first), "ic sbase rev xfrrat nxfrat basfrq")
    if header.value("rev") not in VERSIONS:
        found = f"is of version {header.text('rev')}" if header.text("rev") else "states no version"
        raise header.error(
            f"the file {found}, and psoopf reads RAW files of versions 33 to 35. Save it as one"
        )
    if header.value("ic"):
        raise header.error("IC is not 0, so this file only changes another case. Save the whole case")
    version = int(header.value("rev"))
    next(lines, None), next(lines, None)  # the two titles
    return header, _sections(((n, line) for n, line in lines if line.strip()[:1] not in ("", "/")), version)


def _sections(lines: Iterator[tuple[int, str]], version: int) -> dict[str, list[Record]]:
    layouts = _layouts(version)
    found: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
    to_come = [name for name in _SECTIONS if version > 33 or name != "switching device"]
    may_have_settings = version > 33
    for number, text in lines:
        fields, section = _split(number, text), to_come[0]
        if fields in (["Q"], ["q"]):
            return found
        if may_have_settings and fields[0][:1].isalpha():
            continue  # the solver's settings stand before the buses
        if fields == ["0"]:
            ends_settings, may_have_settings = may_have_settings, False
            if section == "branch" and "BEGIN TRANSFORMER" in text.upper():
                to_come = to_come[to_come.index("transformer") :]
            elif not ends_settings and len(to_come) > 1:
                to_come.pop(0)
            continue
        may_have_settings = False
        first, *others = layouts.get(section, [""])
        record = [_line(number, fields, first)]
        if section == "transformer" and not record[0].value("k"):
            others.pop()
        for layout in others:
            number, text = next(lines, (number, ""))
            if not text or text.strip() == "Q":
                raise record[0].error(f"this {section} record stops short. The file may be cut off")
            record.append(_line(number, _split(number, text), layout))
        found[section].append(record)
    if "switched shunt" in to_come:
        raise InputError(
            f"The file stops in its {to_come[0]} data, so it may be cut off. A whole file ends in Q."
        )
    return found


def _split(number: int, text: str) -> list[str]:
    """Commas or spaces separate the fields, and a slash starts a comment."""
    fields, at, text = [], 0, text.strip()
    while at < len(text) and text[at] != "/":
        match = _FIELD.match(text, at)
        if match is None or match.end() == at:
            raise InputError(
                f"line {number}: a quotation mark is not closed, or a character is out of place."
            )
        fields.append((match[1] or match[2] or match[3] or "").strip())
        at = match.end()
        while text[at : at + 1] in (" ", "\t"):
            at += 1
    return fields


def _line(number: int, fields: list[str], layout: str) -> Line:
    return Line(number, dict(zip(layout.split(), fields, strict=False)))
