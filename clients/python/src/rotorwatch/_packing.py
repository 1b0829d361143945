"""Packing rows into messages of a size that the server accepts."""

from collections.abc import Sequence

from rotorwatch._frames import TurbineTable
from rotorwatch.v1.rows_pb2 import Column, Rows, TurbineRows

# Messages are kept far below the limit of 16 MiB, so that the server works on one while the next is packed.
MESSAGE_BYTES = 2 << 20
_VALUE_BYTES = 4
# A time is encoded as a varint, which takes at most this many bytes.
_TIME_BYTES = 10
# An allowance for the protobuf tags and lengths around a column, or around a turbine's rows.
_FRAMING_BYTES = 16
# The protobuf wire type of a packed field.
_LENGTH_DELIMITED = 2


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number >= 0x80:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


_VALUES_TAG = _varint(Column.VALUES_FIELD_NUMBER << 3 | _LENGTH_DELIMITED)


def fill_rows(rows: Rows, table: TurbineTable) -> None:
    rows.times.extend(table.times.tolist())
    for signal, values in zip(table.signals, table.values):
        # On the wire, a packed field of floats is just the array's little-endian bytes. Parsing them is one
        # copy, and about fifty times faster than `extend`, which makes a Python object of each value.
        packed = values.astype("<f4", copy=False).tobytes()
        rows.columns.add(signal=signal).MergeFromString(_VALUES_TAG + _varint(len(packed)) + packed)


def turbine_rows(table: TurbineTable) -> TurbineRows:
    message = TurbineRows(turbine=table.turbine)
    fill_rows(message.rows, table)
    return message


def row_bytes(table: TurbineTable) -> int:
    """Returns the maximum number of bytes that one row takes in a message."""
    return _TIME_BYTES + _VALUE_BYTES * len(table.signals)


def name_bytes(table: TurbineTable) -> int:
    """Returns the maximum number of bytes that a turbine's name and signal names take in a message."""
    return sum(len(name.encode()) + _FRAMING_BYTES for name in [table.turbine, *table.signals])


def plan_messages(tables: Sequence[TurbineTable]) -> list[list[TurbineTable]]:
    """Splits long tables and groups short ones, so that each group makes one message."""
    groups: list[list[TurbineTable]] = []
    free_bytes = 0
    for table in tables:
        overhead = name_bytes(table)
        for piece in table.split(max(MESSAGE_BYTES // row_bytes(table), 1)):
            size = overhead + len(piece) * row_bytes(piece)
            if size > free_bytes:
                groups.append([])
                free_bytes = MESSAGE_BYTES
            groups[-1].append(piece)
            free_bytes -= size
    return groups
