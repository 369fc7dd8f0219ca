"""Terms written as plain JAX functions: derivatives by JAX, Hessian sparsity found from the trace."""

from stssm.laplace._plain._term import Plain

__all__ = ["Plain"]
