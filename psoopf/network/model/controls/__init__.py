"""Everything that may move in a network. A new control is a file here, and its entry below."""

from psoopf.network.model.controls.corrections import CORRECTIONS
from psoopf.network.model.controls.reserves import RESERVES
from psoopf.network.model.controls.series import COMPENSATORS, THYRISTORS
from psoopf.network.model.controls.shifters import SHIFTERS
from psoopf.network.model.controls.shunts import CONTINUOUS_SHUNTS, SWITCHED_SHUNTS
from psoopf.network.model.controls.sites import SITES, SIZES
from psoopf.network.model.controls.switches import SWITCHES
from psoopf.network.model.controls.taps import TAPS
from psoopf.network.model.controls.units import ACTIVE_POWER, REACTIVE_POWER, VOLTAGES

EQUIPMENT = (
    TAPS,
    SWITCHED_SHUNTS,
    CONTINUOUS_SHUNTS,
    COMPENSATORS,
    THYRISTORS,
    SHIFTERS,
    RESERVES,
    SWITCHES,
    SITES,
    SIZES,
    *CORRECTIONS,
)
CONTROLS = (ACTIVE_POWER, REACTIVE_POWER, VOLTAGES, *EQUIPMENT)
