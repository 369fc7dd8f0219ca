"""Terms written as plain JAX functions: derivatives by JAX, Hessian sparsity found from the trace.

`_trace` turns a function into a jaxpr and `_program` compiles its derivatives. `_interpret` walks the jaxpr
with the rules in `_rules`, `_indexing` and `_matrices`, building a `_graph` of elements that gives the
pattern. `_colour` then finds the few Hessian-vector products that `_term` needs to fill it.
`_unfold` makes them fewer for a function that indexes its random effects, and `_folded` adds the parts up.
"""

from stssm.laplace._plain._fingerprint import freeze
from stssm.laplace._plain._folded import Folded
from stssm.laplace._plain._jaxpr import inlined
from stssm.laplace._plain._quantities import Quantities
from stssm.laplace._plain._term import BoundPlain, Plain

AnyPlain = BoundPlain | Folded

__all__ = ["AnyPlain", "BoundPlain", "Plain", "Quantities", "freeze", "inlined"]
