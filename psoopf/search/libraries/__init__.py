"""Other libraries' optimisers, by names such as "pymoo:DE". They come from fixed lists."""

from psoopf.search.libraries.niapy_search import Niapy
from psoopf.search.libraries.optimiser import Optimiser
from psoopf.search.libraries.pymoo_search import Pymoo
from psoopf.search.libraries.scipy_search import Scipy

LIBRARIES: dict[str, type[Optimiser]] = {kind.library: kind for kind in (Pymoo, Niapy, Scipy)}


def is_library_name(name: str) -> bool:
    library, colon, _ = name.partition(":")
    return bool(colon) and library.lower() in LIBRARIES
