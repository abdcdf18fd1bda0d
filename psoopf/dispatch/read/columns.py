"""The columns of the tables that define a fleet, each with its other spellings."""

from psoopf.files.time_columns import TIME_COLUMNS

NAME = ("unit", "unit name", "generator", "generator name", "gen", "plant", "index")
PERIOD = ("hour", "t", "h", "hr", "time", "interval", "timestamp", "date time", "index")
NUMBERING = ("no", "nr", "number", "id", "unit no", "unit number", "unit id", "gen no", "s no", "sl no")
COUNTS = ("number", "count", "quantity", "qty", "units", "numberofunits", "noofunits")
# Columns of numbers that only label a row. Any other that is not used may hold part of the problem.
LABELS = r"(bus(number)?|node|row|year|lat(itude)?|lon(gitude)?|kv|voltage|unnamed\d*|.*(id|no|code)|)"
ON = ("1", "true", "yes", "y", "on", "online", "inservice")
LIMITS = {
    "p_min_mw": ("min", "minimum", "pg min", "pi min", "min p", "min output", "min power", "lower limit"),
    "p_max_mw": (
        "max",
        "maximum",
        "pg max",
        "pi max",
        "max p",
        "max output",
        "max power",
        "upper limit",
        "capacity",
    ),
}
# What a, b and c mean differs from paper to paper, so the user must say which is quadratic.
LETTERS = {"a": ("ai",), "b": ("bi",), "c": ("ci",)}
CURVE = {
    "c0": ("constant", "fixed cost", "no load cost"),
    "c1": ("linear", "linear cost"),
    "c2": ("quadratic", "quadratic cost"),
    "c3": ("cubic",),
    "e": ("ei",),
    "f": ("fi",),
    "valve_origin_mw": (),
}
EMISSION = {f"emission_{part}": () for part in ("c0", "c1", "c2", "zeta", "rate")}
OPERATION = {
    "p_previous_mw": ("p0", "pi0", "p prev", "previous", "previous output", "p initial", "initial output"),
    "ramp_up_mw": ("ur", "uri", "ru", "up ramp", "ramp up rate", "ramp up limit"),
    "ramp_down_mw": ("dr", "dri", "rd", "down ramp", "ramp down rate", "ramp down limit"),
    "reserve_max_mw": ("max reserve",),
    "forecast_mw": (),
    "curtailment_cost_per_mwh": ("curtailment cost",),
    "energy_mwh": ("energy budget", "energy limit"),
}
COMMITMENT = {
    "min_up_h": ("min up", "min up time", "minimum up time", "mut", "up time", "t on"),
    "min_down_h": ("min down", "min down time", "minimum down time", "mdt", "down time", "t off"),
    "start_cost": ("hot start", "hot start cost", "hsc", "start up cost", "start up"),
    "cold_start_cost": ("cold start", "csc"),
    "cold_h": ("cold start hours", "cold start hrs", "cold start time", "cold hours", "t cold", "csh"),
    "stop_cost": ("shut down cost", "shut down"),
    "initial_h": ("initial status", "initial state", "initial hours", "ini state"),
}
FUEL = {"fuel": ("fuel type",)}
ZONES = ("poz", "prohibited zones mw", "prohibited zones", "prohibited zone", "prohibited operating zones")
NUMBERED_ZONE = r"(poz|zone|prohibited(operating)?zone)\d+(mw)?"
DEMAND = ("load", "pd", "load demand", "total demand", "total load")

UNITS = {
    "name": NAME,
    "no": NUMBERING,
    "zones_mw": ZONES,
    "area": ("region",),
    "in_service": ("status", "online", "on"),
}
UNITS |= (
    LIMITS | LETTERS | CURVE | EMISSION | OPERATION | FUEL | COMMITMENT | {"may_be_off": ("committable",)}
)
FUELS = {"name": NAME, "no": NUMBERING} | LIMITS | LETTERS | CURVE | FUEL
AREAS = {"name": ("area", "region", "index"), "demand_mw": DEMAND}
TIES = {
    "name": ("tie", "line", "index"),
    "from": ("from area",),
    "to": ("to area",),
    "limit_mw": ("capacity", "max", "rating", "tie limit"),
    "cost_per_mwh": ("cost", "transfer cost"),
}
PROFILE = TIME_COLUMNS | {"demand_mw": DEMAND, "reserve_mw": ("spinning reserve",)}
