"""Closed-loop evaluation of ways to set a quota."""

from stssm.simulation._loop.study import ClosedLoop, closed_loop

__all__ = ["ClosedLoop", "closed_loop"]
