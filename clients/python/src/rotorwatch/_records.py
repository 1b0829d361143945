"""Turning lists of messages into DataFrames, with a column for each field in the message's descriptor."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from google.protobuf.descriptor import EnumDescriptor, FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

if TYPE_CHECKING:
    from google._upb import _message

    # A descriptor comes from protobuf's Python code or from its C extension.
    Enum = EnumDescriptor | _message.EnumDescriptor
    Field = FieldDescriptor | _message.FieldDescriptor

_TIME_DTYPE = "datetime64[ns, UTC]"


def enum_word(enum: "Enum", number: int) -> str | None:
    """Returns an enum value as a word, such as "warning" for `SEVERITY_WARNING`.

    An unset value gives None. An unknown value from a newer server gives its number as text.
    """
    if number == 0:
        return None
    if number not in enum.values_by_number:
        return str(number)
    prefix = enum.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return enum.values_by_number[number].name.removeprefix(prefix).lower()


def _to_python(value: Any, field: "Field") -> Any:
    """Converts a field's value from protobuf's types to those of Python and pandas."""
    if isinstance(value, Timestamp):
        return pd.Timestamp(value.ToNanoseconds(), tz="UTC")
    if isinstance(value, Message):
        return {inner.name: _field_value(value, inner) for inner in value.DESCRIPTOR.fields}
    if isinstance(value, Mapping):
        return dict(value)
    if not isinstance(value, str | bytes | int | float):
        return [_to_python(item, field) for item in value]
    if field.enum_type is not None:
        return enum_word(field.enum_type, int(value))
    return value


def _field_value(message: Message | None, field: "Field") -> Any:
    if message is None or (field.has_presence and not message.HasField(field.name)):
        return None
    return _to_python(getattr(message, field.name), field)


def _dtype(default: object, field: "Field", may_be_missing: bool) -> str | None:
    """Chooses a column's dtype from its field, not its values, so that an empty listing has it too."""
    if isinstance(default, Timestamp):
        return _TIME_DTYPE
    if isinstance(default, bool):
        return "boolean" if may_be_missing else "bool"
    if isinstance(default, float):
        return "float64"
    if isinstance(default, int) and field.enum_type is None:
        if field.type == FieldDescriptor.TYPE_UINT64:
            return "UInt64" if may_be_missing else "uint64"
        return "Int64" if may_be_missing else "int64"
    return "object"


def _columns(
    messages: Sequence[Message | None], empty_message: Message, prefix: str
) -> "dict[str, pd.Series[Any]]":
    columns = {}
    for field in empty_message.DESCRIPTOR.fields:
        default = getattr(empty_message, field.name)
        if isinstance(default, Message) and not isinstance(default, Timestamp):
            inner_messages = [
                getattr(message, field.name) if message is not None and message.HasField(field.name) else None
                for message in messages
            ]
            columns.update(_columns(inner_messages, default, f"{prefix}{field.name}_"))
        else:
            values = [_field_value(message, field) for message in messages]
            dtype = _dtype(default, field, may_be_missing=field.has_presence or prefix != "")
            columns[prefix + field.name] = pd.Series(values, dtype=dtype)
    return columns


def records_frame(messages: Sequence[Message], message_type: type[Message]) -> pd.DataFrame:
    """Returns a row for each message. Nested fields become columns like `stake_mwh`, and lists stay lists."""
    return pd.DataFrame(_columns(messages, message_type(), prefix=""))
