"""The terms that have a name in every case. A new one is a file here, and its entry below."""

from psoopf.core.terms.basic import COST, EMISSION, LOSS, VOLTAGE
from psoopf.core.terms.curtailment import CURTAILMENT
from psoopf.core.terms.lindex import LINDEX
from psoopf.core.terms.operation import REDISPATCH, SHEDDING
from psoopf.core.terms.term import Term

TERMS: dict[str, Term] = {
    term.name: term for term in (COST, LOSS, VOLTAGE, EMISSION, LINDEX, CURTAILMENT, REDISPATCH, SHEDDING)
}
