"""Terms written as plain JAX functions: derivatives by JAX, Hessian sparsity found from the trace.

`_trace` turns a function into a jaxpr and `_program` compiles its derivatives. `_interpret` walks the jaxpr
with the rules in `_rules`, `_indexing` and `_matrices`, building a `_graph` of elements that gives the
pattern. `_colour` then finds the few Hessian-vector products that `_term` needs to fill it.
"""

from stssm.laplace._plain._fingerprint import freeze
from stssm.laplace._plain._jaxpr import inlined
from stssm.laplace._plain._quantities import Quantities
from stssm.laplace._plain._term import BoundPlain, Plain

__all__ = ["BoundPlain", "Plain", "Quantities", "freeze", "inlined"]
