"""A model for the logarithms of its densities, which are smooth where the densities have tiny troughs."""

import dataclasses

from ecopde.equations.model import Model
from ecopde.equations.syntax import Node


def in_logarithms(model: Model) -> Model:
    """For w = log(u), dw/dt is the rate of u over u."""

    def substituted(tree: Node) -> Node:
        return tree.rewritten(lambda n: Node("exp", (n,)) if n.op == "species" and not model.signed[n.value] else n)

    def per_capita(rate: Node, index: int) -> Node:
        if rate.op in ("sum", "minus"):  # term by term, so that the factor u cancels
            return Node(rate.op, tuple(per_capita(term, index) for term in rate.args))
        return Node("product", (substituted(rate), Node("over", (substituted(Node("species", value=index)),))))

    rates = (substituted(rate) if model.signed[i] else per_capita(rate, i) for i, rate in enumerate(model.rates))
    return dataclasses.replace(model, rates=tuple(rates), signed=(True,) * len(model.signed))
