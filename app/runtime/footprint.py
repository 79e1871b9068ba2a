"""How many bytes an object keeps alive.

It follows the references that the garbage collector follows, so it needs to know nothing of our classes. It stops at
what every object shares: modules, classes, code, compiled kernels and the globals of functions.
"""

import gc
import sys
from collections.abc import Sequence
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

_SHARED = (type, ModuleType, CodeType, np.ufunc, Dispatcher)
_SCALARS = frozenset({bool, int, float, str, bytes, type(None), np.float64})
# A list this long holds labels or columns, which are all alike, so a sample speaks for it. A mixture's components,
# which may differ widely, are fewer.
_LONG, _SAMPLE = 20_000, 256


def footprint(root: object) -> int:
    return _unseen_size([root], set())


def _unseen_size(waiting: list[Any], seen: set[int]) -> int:
    total = 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, _SHARED):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)  # of an array, with the data that it owns
        if type(item) in _SCALARS:
            continue
        members = _members(item)
        if len(members) > _LONG:
            total += _sampled_size(members, seen)
        else:
            waiting += members
    return total


def _sampled_size(members: Sequence[Any], seen: set[int]) -> int:
    """The first sample meets whatever the members share, so the second shows what each one adds."""
    stride = len(members) // _SAMPLE
    first, second = list(members[::stride]), list(members[stride // 2 :: stride])
    return _unseen_size(first, seen) + stride * _unseen_size(second, seen)


def _members(item: Any) -> Sequence[Any]:
    if isinstance(item, list | tuple):
        return item
    if isinstance(item, np.ndarray):
        return [item.base, *item.flat] if item.dtype == object else [item.base]  # a view keeps all of its base
    if isinstance(item, FunctionType):
        return [item.__closure__, item.__defaults__, item.__kwdefaults__]
    if isinstance(item, dict):
        return [*item, *item.values()]
    return gc.get_referents(item)
