"""A bounded memory of answers, so that no network is solved twice."""

from collections.abc import Callable

import numpy as np

from tep.arrays import Floats, Ints


class Memory:
    """Wraps a function from rows of counts to rows of numbers; only rows not seen before reach it.

    When full it forgets the older half. That costs time and changes no answer.
    """

    def __init__(self, compute: Callable[[Ints], Floats], megabytes: float = 100) -> None:
        self._compute, self._bytes = compute, megabytes * 2**20
        self._known: dict[bytes, bytes] = {}
        self.computed = 0

    def __len__(self) -> int:
        return len(self._known)

    def __call__(self, rows: Ints) -> Floats:
        if not len(rows):
            return self._compute(rows)
        known = self._known
        keys = [row.tobytes() for row in rows.astype(np.int16)]
        fresh = {key: i for i, key in enumerate(keys) if key not in known}
        if fresh:
            answers = np.asarray(self._compute(rows[list(fresh.values())]), dtype=np.float64)
            known.update(zip(fresh, (answer.tobytes() for answer in answers), strict=True))
            self.computed += len(fresh)
        result = np.frombuffer(b"".join([known[key] for key in keys])).reshape(len(keys), -1)
        overhead = 150  # bytes of two Python objects and a dictionary slot
        if len(known) * (len(keys[0]) + result[0].nbytes + overhead) > self._bytes:
            self._known = dict(list(known.items())[(len(known) + 1) // 2 :])
        return result
