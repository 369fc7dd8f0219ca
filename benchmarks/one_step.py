"""CPU seconds for a first fit, a second fit and 2,000 one-step-ahead residuals, with the residuals' moments.

python benchmarks/one_step.py [MODEL ...]
"""

import sys
import time

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm, poisson
from scipy import signal

from stssm import densities, laplace

SIZE = 2000
rng = np.random.default_rng(1)
series = 1 + signal.lfilter([1], [1, -0.8], rng.normal(0, 0.4, SIZE))
group = rng.integers(100, size=SIZE)


def process(p, bend=0.0):
    u, sd = p["u"] - p["mean"], jnp.exp(p["log_sd"])
    expected = jnp.tanh(p["a"]) * u[:-1] + bend * jnp.sin(u[:-1])
    return -norm.logpdf(u[0], 0, 1) - norm.logpdf(u[1:], expected, sd).sum()


def normal(p, d):
    return process(p) - norm.logpdf(d["y"], p["u"], 0.3).sum()


def counts(p, d):
    return process(p) - poisson.logpmf(d["y"], jnp.exp(p["u"])).sum()


def nonlinear(p, d):
    return process(p, 0.1) - norm.logpdf(d["y"], p["u"], 0.3).sum()


def tweedie(p, d):
    caught = densities.tweedie.logpdf(d["y"], jnp.exp(p["u"][group]), jnp.exp(p["a"]), 1.5)
    return -caught.sum() - norm.logpdf(p["u"], p["mean"], jnp.exp(p["log_sd"])).sum()


MODELS = {
    "normal": (normal, SIZE, rng.normal(series, 0.3)),
    "counts": (counts, SIZE, rng.poisson(np.exp(series))),
    "tweedie": (tweedie, 100, densities.tweedie.draw(rng, rng.lognormal(0, 0.7, 100)[group], 1.5, 1.5)),
    "nonlinear": (nonlinear, SIZE, rng.normal(series, 0.3)),
}

for name in sys.argv[1:] or MODELS:
    (nll, size, y), times = MODELS[name], [time.process_time()]
    for _ in range(2):
        start = {"u": np.zeros(size), "mean": 0.0, "a": 0.0, "log_sd": 0.0}
        result = laplace.fit(nll, start, ["u"], data={"y": y})
        times.append(time.process_time())
    residuals = result.one_step_residuals("y")
    first, second, own = np.diff([*times, time.process_time()])
    print(
        f"{name}: fit {first:.2f} s, again {second:.2f} s, residuals {own:.2f} s; "
        f"mean {residuals.mean():.3f}, sd {residuals.std():.3f}, "
        f"lag 1 {np.corrcoef(residuals[1:], residuals[:-1])[0, 1]:.3f}"
    )
