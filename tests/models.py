"""Short ways to describe models with structure, and to measure their memory."""

import tracemalloc

from sampling.numerics.arrays import quietly
from tests.support import kind


def constant(value):
    return kind("constant", value=value)


def compound(count, each, term=None):
    return kind("compound", count=count, each=each, term=term)


def process(steps, shocks=None, keep=("last",), options=None, **states):
    """Each state is its start and its transition. A number or a formula stands for a `constant`."""
    pairs = {name: [item if isinstance(item, dict) else constant(item) for item in states[name]] for name in states}
    return kind(
        "process",
        steps=steps,
        states=[{"name": name, "initial": start, "transition": move} for name, (start, move) in pairs.items()],
        shocks=[{"name": name, "target": target} for name, target in (shocks or {}).items()],
        keep=list(keep),
        **(options or {}),
    )


def peak_bytes(job):
    tracemalloc.start()
    try:
        quietly(job)()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
