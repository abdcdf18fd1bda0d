"""`psoopf audit`: set points, or a printed dispatch, held against a claimed cost."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, cast

from psoopf import api
from psoopf.cases.case import Case
from psoopf.cases.load import load
from psoopf.checks.verdict import Audit
from psoopf.errors import InputError, number
from psoopf.result import headline

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.IGNORECASE)


@dataclass(frozen=True)
class Review:
    case: Case
    audit: Audit
    holds: bool
    document: dict[str, Any]
    line: str | None = None  # the verdict on a claim, if one was made


def review(
    source: Any,
    setpoints: Path | None,
    dispatch: str | None,
    claimed_cost: str | None,
    tolerance: float | None,
    options: Mapping[str, Any],
) -> Review:
    """`dispatch` is printed outputs, or the path of a result.json; either replaces those of `setpoints`."""
    printed: list[Decimal] = []
    outputs: Any = dispatch
    if dispatch is not None and not dispatch.lower().endswith(".json"):
        case = load(source, **options)
        if case.kind == "dispatch":
            if setpoints is not None:
                raise InputError("Give either a file of set points or --dispatch, not both.")
            return _of_printed_dispatch(case, dispatch, claimed_cost, tolerance)
        printed = [_printed("--dispatch", word) for word in re.split(r"[,;\s]+", dispatch.strip(",; \n"))]
        outputs = [
            [float(p) for p in printed[k : k + len(case.unit_names)]]
            for k in range(0, len(printed), len(case.unit_names))
        ]
        if len(printed) != case.periods * len(case.unit_names):
            raise InputError(
                f"--dispatch has {len(printed)} values, but {case.name} has {len(case.unit_names)} units"
                f" in {case.periods} period(s). Write decimals with a point."
            )
    case, audit = api.audited(source, setpoints, outputs, tolerance, options)
    document = {"case": case.name} | audit.to_dict()
    if claimed_cost is None:
        return Review(case, audit, audit.feasible, document)
    claimed = _printed("--claimed-cost", claimed_cost)
    # A rounded output shifts power between two units; the mean price stands in for their difference.
    price = abs(audit.cost) / max(sum(abs(float(p)) for p in printed), 1e-9)
    allowed = _half_digit(claimed) + price * sum(map(_half_digit, printed))
    agrees = abs(audit.cost - float(claimed)) <= allowed + 1e-9 * abs(audit.cost)
    holds = agrees and audit.feasible
    parts = [headline(case, audit), f"claimed {claimed}, which {'agrees' if agrees else 'differs'}"]
    parts[-1] += f" (the printed digits allow {allowed:.2g})" if math.isfinite(allowed) else ""
    parts += [str(limit) for limit in audit.violations[:10]]
    if case.kind == "network" and setpoints is None:
        parts.append("voltages and taps were left as found, and others might meet the limits")
    line = f"{'HOLDS' if holds else 'DOES NOT HOLD'}: {'; '.join(parts)}."
    return Review(case, audit, holds, document | {"claimed_cost": float(claimed), "holds": holds}, line)


def _of_printed_dispatch(
    case: Case, dispatch: str, claimed_cost: str | None, tolerance: float | None
) -> Review:
    from psoopf.cases.fleet import Fleet
    from psoopf.checks.dispatch_claim import check_claim

    allowance = None if tolerance is None else number("tolerance", tolerance, 0)
    claim = check_claim(cast(Fleet, case), dispatch, claimed_cost, allowance)
    return Review(case, claim.audit, claim.holds, {"case": case.name} | claim.to_dict(), claim.line)


def _printed(flag: str, word: str) -> Decimal:
    if not _NUMBER.fullmatch(word.strip()):
        raise InputError(f"{flag}: {word!r} is not a number. Write it like 802.0136.")
    return Decimal(word)


def _half_digit(value: Decimal) -> float:
    return 0.5 * 10.0 ** int(value.as_tuple().exponent)
