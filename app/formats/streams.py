"""A run of draws as batches of bytes, for formats that are sent as they are made."""

from collections.abc import Iterator, Sequence

from app.formats.binary import Arrow, Npy
from app.formats.text import Csv, JsonLines
from sampling.numerics.arrays import Array
from sampling.targets.target import Column

STREAMS: dict[str, type[Csv | JsonLines | Npy | Arrow]] = {"csv": Csv, "jsonl": JsonLines, "npy": Npy, "arrow": Arrow}
# Large enough that the hop to a thread costs little; small enough that memory stays flat.
_BATCH_BYTES = 2**21


class Batches:
    def __init__(self, name: str, chunks: Iterator[Array], columns: Sequence[Column], count: int, seed: str) -> None:
        self._encoder, self._chunks = STREAMS[name](columns, count, seed), chunks
        self._parts: list[bytes | memoryview] = [self._encoder.opening]
        self.broken = self._encoder.broken
        self.length = self._encoder.length if isinstance(self._encoder, Npy) else None
        self.is_finished = False

    def next(self) -> bytes:
        parts, self._parts, size, chunks = self._parts, [], 0, 0
        for rows in self._chunks:
            encoded: Sequence[bytes | memoryview] = self._encoder.encode(rows) if len(rows) else []
            parts += encoded
            size, chunks = size + sum(map(len, encoded)), chunks + 1
            if size >= _BATCH_BYTES or (size and chunks >= 8):
                return b"".join(parts)
        self.is_finished = True
        return b"".join([*parts, self._encoder.ending])
