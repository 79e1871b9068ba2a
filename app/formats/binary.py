"""Draws as a NumPy file and as an Arrow stream."""

from collections.abc import Sequence

import numpy as np

from sampling.errors import InvalidRequest
from sampling.numerics.arrays import Array
from sampling.targets.target import Column


class Npy:
    """A plain array; or records, if one of several columns holds labels. It never needs pickle to load."""

    # The header promises a length, so a file cut short will not load.
    ending = broken = b""

    def __init__(self, columns: Sequence[Column], count: int, seed: str) -> None:
        self._labels = [np.array(column.labels) if column.labels else None for column in columns]
        kinds = [
            np.dtype("<i8" if column.kind == "integer" else "<f8") if labels is None else labels.dtype
            for column, labels in zip(columns, self._labels, strict=True)
        ]
        self._has_labels = any(column.labels for column in columns)
        self._records = np.dtype([(column.name, kind) for column, kind in zip(columns, kinds, strict=True)])
        is_flat = len(columns) == 1 or self._has_labels
        self._type = self._records if self._has_labels and len(columns) > 1 else np.result_type(*kinds)
        # NumPy has no public way to write a header alone for records with non-Latin names, so escape them.
        header = {"descr": np.lib.format.dtype_to_descr(self._type), "fortran_order": False}
        text = ascii(header | {"shape": (count,) if is_flat else (count, len(columns))}).encode()
        if len(text) > 9900:
            raise InvalidRequest("NumPy would refuse a header with this many long names. Shorten them, or use arrow.")
        text += b" " * (-(len(text) + 11) % 64) + b"\n"
        self.opening = np.lib.format.magic(1, 0) + len(text).to_bytes(2, "little") + text
        self.length = len(self.opening) + count * self._type.itemsize * (1 if is_flat else len(columns))

    def encode(self, rows: Array) -> list[bytes | memoryview]:
        if not self._has_labels:
            return [np.ascontiguousarray(rows, self._type).data.cast("B")]
        records = np.empty(len(rows), self._records)
        for name, labels, values in zip(self._records.names or (), self._labels, rows.T, strict=True):
            records[name] = values if labels is None else labels[values.astype(np.intp)]
        return [records.tobytes()]


class Arrow:
    ending = b"\xff\xff\xff\xff\0\0\0\0"
    # Readers accept a stream that merely stops, so promise one more message and never send it.
    broken = b"\xff\xff\xff\xff\x40\0\0\0"

    def __init__(self, columns: Sequence[Column], count: int, seed: str) -> None:
        import pyarrow  # 60 MB and a quarter of a second, so only when first needed

        self._arrow = pyarrow
        types = {"real": pyarrow.float64(), "integer": pyarrow.int64(), "label": pyarrow.string()}
        fields = [pyarrow.field(column.name, types[column.kind], nullable=False) for column in columns]
        self._schema = pyarrow.schema(fields, {"seed": seed, "n": str(count)})
        self._columns = [(column.kind, pyarrow.array(column.labels, pyarrow.string())) for column in columns]
        self.opening = self._schema.serialize().to_pybytes()

    def encode(self, rows: Array) -> list[bytes]:
        arrays = []
        for (kind, labels), values in zip(self._columns, rows.T, strict=True):
            array = self._arrow.array(np.ascontiguousarray(values, float if kind == "real" else np.int64))
            arrays.append(labels.take(array) if kind == "label" else array)
        return [self._arrow.record_batch(arrays, schema=self._schema).serialize().to_pybytes()]
