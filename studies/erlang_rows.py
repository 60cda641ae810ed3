"""Whole servers in plain algebra, for outside solvers, which know no Erlang C.

Erlang B for c servers follows from that for c − 1, and binaries pick the queue's own count.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.expr import replace_expressions

from queuesplit.models.errors import NotApplicable
from queuesplit.models.formulation.core import TINY
from queuesplit.models.formulation.parts import built, built_formulas, queue_models
from queuesplit.models.queues.whole_servers import is_erlang_c

_MOST_SERVERS = 10_000


def write_out_erlang_c(model: Any) -> None:
    """Rewrite the built-in wait in place. The new variables and rows of queue j go in the block `erlang[j]`."""
    substitutes = {}
    for block in (block for block in queue_models(model) if built(block, "servers") is not None):
        for name in ("capacity_is_limited", "servers_add_up"):  # These bound the counts.
            for row in (built(block, name) or {}).values():
                if row.active:
                    fbbt(row)
        block.erlang = pyo.Block(block.queues)
        for j, wait in enumerate(built_formulas(block, "wait")):
            node = _erlang_c_in(wait)
            substitutes[id(node)] = _waiting(block.erlang[j], *node.args)
    for part in model.component_data_objects((pyo.Expression, pyo.Constraint, pyo.Objective)) if substitutes else ():
        part.set_value(replace_expressions(part.expr, substitutes, False, remove_named_expressions=False))


def _erlang_c_in(node: Any) -> Any:
    found = (_erlang_c_in(part) for part in getattr(node, "args", ()))
    return node if is_erlang_c(node) else next((part for part in found if part is not None), None)


def _waiting(block: Any, servers: Any, work: Any) -> Any:
    most = servers.value if servers.fixed else servers.ub
    if most is None or most > _MOST_SERVERS:
        raise NotApplicable(
            f"Erlang C is written out for each count of servers, and {servers.name} may pass {_MOST_SERVERS:,}. "
            "Give it an upper bound."
        )
    counts = range(int(most + 1e-6) + 1)
    block.blocked = pyo.Var(counts, bounds=(0, 1), initialize=1, doc="Erlang B with so many servers")
    block.blocked[0].fix()
    block.one_more = pyo.ConstraintList()
    for c in counts[1:]:
        lost = work * block.blocked[c - 1]
        block.one_more.add(block.blocked[c] * (c + lost) == lost)
        block.blocked[c].value = pyo.value(lost / (c + lost))
    blocked = block.blocked[counts[-1]]
    if not servers.fixed:
        block.has = pyo.Var(counts, domain=pyo.Binary, initialize=lambda _, c: int(c == round(servers.value)))
        block.one_count = pyo.Constraint(expr=sum(block.has.values()) == 1)
        block.count = pyo.Constraint(expr=servers == sum(c * block.has[c] for c in counts))
        blocked = sum(block.has[c] * block.blocked[c] for c in counts)
    return servers * blocked / (servers - work * (1 - blocked) + TINY)
