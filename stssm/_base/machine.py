"""How many cores one fit may use."""

import os

from stssm._base.errors import InputError


def thread_count() -> int:
    """The value of STSSM_THREADS, or else the number of cores that this process may run on."""
    setting = os.environ.get("STSSM_THREADS", "").strip()
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"STSSM_THREADS is {setting!r}. Set it to a whole number from 1 up, or unset it.")
    return int(setting)
