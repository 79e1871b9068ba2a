"""The peers' side of `posteriors.py`. It runs in their environment."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
import numpyro
import particles
from numpyro import distributions, infer
from particles import smc_samplers

from benchmarks import problems

_WARMUP = 500


@cache
def _compiled(name: str, draws: int) -> Callable[[Any], Any]:
    def model() -> None:
        a, b = (numpyro.sample(each, distributions.Normal(0, problems.PRIOR_SD)) for each in "ab")
        s = numpyro.sample("s", distributions.LogNormal())
        numpyro.factor("y", problems.log_likelihood(name, a, b, s, jax.numpy))

    def run(key: Any) -> Any:
        chain = infer.MCMC(
            infer.NUTS(model, dense_mass=True), num_warmup=_WARMUP, num_samples=draws, progress_bar=False
        )
        chain.run(key)
        return chain.get_samples()

    return jax.jit(run).lower(jax.random.PRNGKey(0)).compile()


def nuts(name: str, draws: int, seed: int) -> list[float]:
    """The seconds taken, and the means of the lower and the higher of a and b, and of s."""
    run, start = _compiled(name, draws), time.perf_counter()
    found = jax.block_until_ready(run(jax.random.PRNGKey(seed)))
    seconds = time.perf_counter() - start
    columns = np.array([*np.sort([found["a"], found["b"]], axis=0), found["s"]], float)
    return [seconds, *columns.mean(axis=1)]


def evidence(name: str, chains: int, length: int, seed: int) -> list[float]:
    """The seconds taken, and the log evidence by waste-free adaptive tempering."""

    class Model(smc_samplers.StaticModel):
        def loglik(self, theta: Any, t: Any = None) -> Any:
            return problems.log_likelihood(name, theta["a"], theta["b"], np.exp(theta["log_s"]))

    broad, standard = (particles.distributions.Normal(scale=sd) for sd in (problems.PRIOR_SD, 1))
    prior = particles.distributions.StructDist({"a": broad, "b": broad, "log_s": standard})
    np.random.seed(seed)
    sampler = particles.SMC(fk=smc_samplers.AdaptiveTempering(Model(prior=prior), len_chain=length), N=chains)
    start = time.perf_counter()
    sampler.run()
    return [time.perf_counter() - start, float(sampler.logLt)]
