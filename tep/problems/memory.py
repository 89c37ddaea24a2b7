"""A bounded memory of answers, so that no network is solved twice."""

from collections.abc import Callable

import numpy as np

from tep.arrays import Floats, Ints

_OVERHEAD = 150  # bytes of two Python objects and a dictionary slot


class Memory:
    """Rows of numbers, by rows of counts. A row of zeros takes no room.

    When full it forgets the older half. That costs time and changes no answer.
    """

    def __init__(self, megabytes: float = 100) -> None:
        self._room, self._used = megabytes * 2**20, 0
        self._known: dict[bytes, bytes] = {}

    def __len__(self) -> int:
        return len(self._known)

    def __call__(self, rows: Ints, compute: Callable[[Ints], Floats], width: int | None = None) -> Floats:
        """The first `width` numbers for each row. `compute` is given the positions of the rows not seen before."""
        known, keys = self._known, [row.tobytes() for row in rows.astype(np.int16)]
        if fresh := {key: i for i, key in enumerate(keys) if key not in known}:
            answers = np.asarray(compute(np.array(list(fresh.values()))), dtype=np.float64)
            kept = np.asarray(answers.any(axis=1) | (width is None))
            known.update(
                zip(fresh, (a.tobytes() if k else b"" for a, k in zip(answers, kept, strict=True)), strict=True)
            )
            self._used += len(fresh) * (len(keys[0]) + _OVERHEAD) + int(kept.sum()) * answers[0].nbytes
        size = None if width is None else 8 * width
        zeros = bytes(size or 0)
        result = np.frombuffer(b"".join([known[key][:size] or zeros for key in keys])).reshape(len(keys), -1)
        if self._used > self._room:
            self._known = dict(list(known.items())[(len(known) + 1) // 2 :])
            self._used = sum(len(key) + len(value) + _OVERHEAD for key, value in self._known.items())
        return result
