"""The footprints' columns, in types that the database and every export can hold. No value is lost on the way."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Callable, Iterable
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

EXACT_DIGITS = 15  # a double gives back any decimal number of so many digits
UNFIT = (pa.ArrowInvalid, pa.ArrowNotImplementedError, OverflowError, ValueError)
KEPT_TYPES = (pa.bool_(), pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64(), pa.date32())
WIDER_TYPES = {
    **dict.fromkeys((pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64()), pa.int64()),
    **dict.fromkeys((pa.null(), pa.string(), pa.large_string(), pa.string_view()), pa.string()),
    **dict.fromkeys((pa.binary(), pa.large_binary(), pa.binary_view()), pa.binary()),
    pa.float16(): pa.float32(),
    pa.date64(): pa.date32(),
}

Decode = Callable[[bytes], str]


def plain_attributes(columns: Iterable[tuple[str, pa.ChunkedArray]], decode: Decode) -> dict[str, pa.ChunkedArray]:
    """Under names that are printable and unique. `decode` is for text that is not UTF-8."""
    columns, plain = list(columns), {}
    given = {name for name, _ in columns}
    for number, (own, column) in enumerate(columns, start=1):
        name = plain_name(own) or f"column_{number}"
        while name in plain or (name != own and name in given):
            name += "_"
        plain[name] = _plain_column(column, decode)
    return plain


def plain_name(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name.replace("\ufeff", "")).strip()


def _plain_column(column: pa.ChunkedArray, decode: Decode) -> pa.ChunkedArray:
    """What has no plain type, or a value that its plain type cannot hold, becomes text."""
    column = _unwrapped(column)
    if kind := _plain_type(column.type):
        with suppress(*UNFIT):
            plain = _cast(column, kind)
            plain.validate(full=True)
            if _has_dates(kind):
                plain.to_pylist()  # which raises at a year before 1 or after 9999
            return pc.if_else(pc.is_finite(plain), plain, None) if pa.types.is_floating(kind) else plain
    values = (_value(each, decode) for each in column)
    texts = [each if each is None or isinstance(each, str) else _as_json(each) for each in values]
    return pa.chunked_array([texts], pa.string())


def _unwrapped(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """GDAL marks a column of mixed types as JSON, although its text need not be."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _unwrapped(column.cast(kind.value_type))
    if not isinstance(kind, pa.BaseExtensionType) or kind == pa.uuid():
        return column
    stored = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
    return stored.cast(pa.bool_()) if kind == pa.bool8() else _unwrapped(stored)


def _plain_type(kind: pa.DataType) -> pa.DataType | None:
    if kind in KEPT_TYPES or kind in WIDER_TYPES:
        return WIDER_TYPES.get(kind, kind)
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if pa.types.is_time(kind):
        return pa.time64("us")
    if pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    if pa.types.is_decimal(kind):
        return pa.int64() if kind.scale == 0 else pa.float64() if kind.precision <= EXACT_DIGITS else None
    if pa.types.is_map(kind):
        keys, items = _plain_type(kind.key_type), _plain_type(kind.item_type)
        return pa.map_(keys, items) if keys == pa.string() and items else None
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return (items := _plain_type(kind.value_type)) and pa.list_(items)
    if pa.types.is_struct(kind):
        fields = [(field.name, _plain_type(field.type)) for field in kind]
        names = {name.lower() for name, each in fields if each and name and name == plain_name(name)}
        return pa.struct(fields) if fields and len(names) == len(fields) else None
    return None


def _cast(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if pa.types.is_decimal(column.type) and pa.types.is_floating(kind):
        column = column.cast(pa.string())  # Arrow's own division misses the nearest double
    return pc.cast(column, options=pc.CastOptions(kind, allow_time_truncate=True))


def _has_dates(kind: pa.DataType) -> bool:
    inner = (kind.field(index).type for index in range(kind.num_fields))
    return pa.types.is_temporal(kind) or any(map(_has_dates, inner))


def _value(scalar: pa.Scalar, decode: Decode) -> object:
    """As JSON can hold it."""
    kind = scalar.type
    if not scalar.is_valid:
        return None
    if pa.types.is_map(kind):
        return {str(_value(pair[0], decode)): _value(pair[1], decode) for pair in scalar.values}
    if pa.types.is_struct(kind):
        return {field.name: _value(scalar[index], decode) for index, field in enumerate(kind)}
    if isinstance(scalar, pa.ListScalar):
        return [_value(each, decode) for each in scalar.values]
    try:
        value = scalar.as_py()
    except UnicodeDecodeError:
        return decode(scalar.as_buffer().to_pybytes())
    except UNFIT:  # a time that Python cannot hold, such as the year 0, with which databases say "unknown"
        return f"{scalar.value} {kind.unit}" if pa.types.is_duration(kind) else scalar.cast(pa.string()).as_py()
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, float):
        return value if abs(value) < float("inf") else None
    return value.hex() if isinstance(value, bytes) else value if isinstance(value, int | str) else str(value)


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
