"""Spread one run over Dask workers by `offset`. The shards join up to the very draws of a single request.

python examples/dask_shards.py http://127.0.0.1:8000    # needs dask[distributed] and httpx
"""

import io
import sys
from typing import Any

import dask
import dask.array
import httpx
import numpy as np
from distributed import Client
from numpy.typing import NDArray

REQUEST = {"target": {"type": "formula", "pdf": "x^2 * exp(-x)", "support": [0, None]}, "seed": 42}


def fetch(url: str, offset: int, count: int) -> NDArray[Any]:
    body = REQUEST | {"offset": offset, "n": count}
    reply = httpx.post(f"{url}/v1/sample?format=npy", json=body, timeout=120).raise_for_status()
    return np.load(io.BytesIO(reply.content))


def sharded(url: str, total: int, shard: int) -> dask.array.Array:
    """A lazy array in which each block is one request, to whichever replica answers it."""
    counts = {offset: min(shard, total - offset) for offset in range(0, total, shard)}
    return dask.array.concatenate(
        [
            dask.array.from_delayed(dask.delayed(fetch)(url, offset, count), (count,), float)
            for offset, count in counts.items()
        ]
    )


def main(url: str = "http://127.0.0.1:8000", total: int = 2_000_000) -> None:
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        draws = sharded(url, total, 300_000).compute()
    print(f"{len(draws):,} draws with mean {draws.mean():.4f}")
    print("The same as one request:", np.array_equal(draws, fetch(url, 0, total)))


if __name__ == "__main__":
    main(*sys.argv[1:2])
