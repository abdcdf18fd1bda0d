"""A dispatch case: units that meet a demand, with no network between them."""

import dataclasses
from typing import Any, Self

from psoopf.core.case import Columns
from psoopf.core.errors import one_of
from psoopf.dispatch.model import describe
from psoopf.dispatch.model.data import FleetData
from psoopf.dispatch.model.options import changes


class Fleet(FleetData):
    options = (
        *("demand", "objective", "tie_limit", "area_demand", "ramp_scale", "reserve"),
        *("limits", "period_minutes"),
    )

    def replace(self, **options: Any) -> Self:
        given = {
            one_of("option", k, self.options): value for k, value in options.items() if value is not None
        }
        return dataclasses.replace(self, **changes(self, given)) if given else self

    def facts(self) -> dict[str, Any]:
        return describe.facts(self)

    def tables(self) -> dict[str, Columns]:
        return describe.tables(self)

    def document(self) -> dict[str, Any]:
        return describe.document(self)
