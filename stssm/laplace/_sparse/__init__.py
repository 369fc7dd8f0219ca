"""Sparse matrices whose values may depend on parameters, for use inside a plain function."""

from stssm.laplace._sparse._functions import gmrf_logpdf, logdet, sparse

__all__ = ["gmrf_logpdf", "logdet", "sparse"]
