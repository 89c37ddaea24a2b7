"""Answers shared by the problems of one process, for studies that run the same search from many seeds.

An answer depends on its network and its rules alone, so sharing changes no result, and each problem still counts every
network that is new to it. It does change times, so nothing is shared outside `pooled`.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields
from functools import cache, lru_cache
from typing import Any

from tep.engine.evaluation.cache import Cache
from tep.engine.evaluation.evaluator import Evaluator
from tep.network.case import Case, Table

_POOLED = ContextVar("pooled", default=False)
# The rules that decide the answer for one network in one state, besides the case.
_DECIDING = (
    *("model", "growth", "scale_generation", "outage_band", "emergency_rating", "objective", "shed_price"),
    *("allowed_shed_mw", "l_index_limit", "l_index_dispatch", "connected", "outages"),
)


@contextmanager
def pooled(on: bool = True) -> Iterator[None]:
    """The problems that are made within this share their answers with all others made so."""
    token = _POOLED.set(on)
    try:
        yield
    finally:
        _POOLED.reset(token)


def shared_caches(evaluator: Evaluator) -> Callable[..., Cache] | None:
    """The shared cache for each kind of answer. States that differ in their loads are not shared."""
    planning = evaluator.planning
    if not _POOLED.get() or planning.varies:
        return None
    rules = [getattr(planning, name) for name in _DECIDING]
    identity = _digest(planning.case), repr(rules), evaluator.outage_model
    return cache(lambda *kind: _shared(identity, kind))


@lru_cache(48)
def _shared(*identity: Any) -> Cache:
    return Cache(megabytes=10)


@lru_cache(32)
def _digest(case: Case) -> str:
    """Each task brings a copy of its case."""
    parts = [getattr(case, one.name) for one in fields(case)]
    plain = [[c.tolist() for c in part.columns().values()] if isinstance(part, Table) else part for part in parts]
    return hashlib.sha256(repr(plain).encode()).hexdigest()
