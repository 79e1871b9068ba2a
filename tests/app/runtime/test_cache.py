"""The cache counts what it really holds, whenever that was built."""

import gc
import json
import tracemalloc
from functools import partial

import numpy as np
import pytest

from app.routes.sample import Sample
from app.routes.work import Asked
from app.runtime.cache import Cache, Usage
from app.runtime.footprint import footprint
from app.settings import Settings
from tests.support import joint, kind, mixture, normal

MEGABYTE = 10**6


class Slotted:
    __slots__ = ("held",)

    def __init__(self, held):
        self.held = held


@pytest.mark.parametrize(
    "holder",
    [
        lambda table: table[:1],
        lambda table: {"key": (table, table)},
        lambda table: lambda: table,
        lambda table: partial(np.add, table),
        lambda table: table.sum,
        lambda table: (value for value in [table]),
        Slotted,
    ],
    ids=["view", "twice", "closure", "partial", "method", "generator", "slots"],
)
def test_a_table_counts_once_however_it_is_held(holder):
    assert MEGABYTE < footprint(holder(np.ones(MEGABYTE, np.uint8))) < 1.01 * MEGABYTE


def test_labels_count_by_their_length():
    assert 10 * MEGABYTE < footprint(tuple(f"{index:1000}" for index in range(10_000))) < 11 * MEGABYTE


def test_a_long_list_is_judged_by_a_sample_that_counts_shared_parts_once():
    table = np.ones(10 * MEGABYTE, np.uint8)
    assert 40 * MEGABYTE < footprint([(f"{index:1000}", table) for index in range(30_000)]) < 45 * MEGABYTE


def test_an_entry_that_grows_is_measured_again_and_pushes_out_the_oldest():
    cache = Cache(25 * MEGABYTE)
    for key in (b"a", b"b", b"c"):
        with cache.watching(Usage()):
            cache.fetch(key, list)
    for key in (b"a", b"b", b"c"):
        with cache.watching(Usage()):
            cache.fetch(key, list).append(np.sort(np.random.default_rng(1).random(10 * MEGABYTE // 8)))
    assert 20 * MEGABYTE < cache.size < 21 * MEGABYTE
    assert [len(cache.fetch(key, list)) for key in (b"a", b"b", b"c")] == [0, 1, 1]


@pytest.mark.parametrize(
    "target",
    [
        lambda value: kind("zipf", exponent=1 + value),
        lambda value: kind("gamma", shape=value, rate=1),
        lambda value: kind("poisson", rate=1e6 * value),
        lambda value: kind("categorical", values=[f"{value}-{index}" for index in range(500)]),
        lambda value: joint(a=normal(), b=mixture((1, kind("beta", alpha=value, beta=2)), (1, normal("a")))),
    ],
    ids=["zipf", "gamma", "poisson", "labels", "joint"],
)
def test_different_targets_leave_no_more_behind_than_the_cache_may_hold(target):
    """Whatever is still allocated counts, so a cache inside a module would show."""
    cache, settings = Cache(MEGABYTE // 10), Settings()

    def ask(value):
        body = json.dumps({"target": target(value), "n": 2000, "seed": 1}).encode()
        with cache.watching(Usage()):
            Sample.planned(body, Asked(), settings, cache).respond()

    ask(0.5)
    tracemalloc.start()
    try:
        for index in range(12):
            ask(1 + index / 7)
        gc.collect()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 0.2 * MEGABYTE
