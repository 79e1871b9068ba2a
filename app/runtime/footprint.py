"""How many bytes an object keeps alive.

It follows the references that the garbage collector follows, so it needs to know nothing of our classes. It stops at
what every object shares: modules, classes, code, compiled kernels and the globals of functions.
"""

import gc
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

_SHARED = (type, ModuleType, CodeType, np.ufunc, Dispatcher)
_SCALARS = frozenset({bool, int, float, str, bytes, type(None), np.float64})
# The members of a longer list are judged by this many of them, if those are all scalars.
_SAMPLE = 256


def footprint(root: object) -> int:
    total, seen = 0, set[int]()
    waiting: list[Any] = [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, _SHARED):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)  # of an array, with the data that it owns
        if type(item) in _SCALARS:
            continue
        members = _members(item)
        if len(members) > _SAMPLE:
            sample = members[:: len(members) // _SAMPLE | 1]  # an odd stride meets a dict's keys and its values
            if _SCALARS.issuperset(map(type, sample)):
                total += sum(map(sys.getsizeof, sample)) * len(members) // len(sample)
                continue
        waiting += members
    return total


def _members(item: Any) -> list[Any]:
    if isinstance(item, np.ndarray):
        return [item.base, *item.flat] if item.dtype == object else [item.base]  # a view keeps all of its base
    if isinstance(item, FunctionType):
        return [item.__closure__, item.__defaults__, item.__kwdefaults__]
    if isinstance(item, dict):
        return [*item, *item.values()]
    return gc.get_referents(item)
