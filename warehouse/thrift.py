"""Reads and writes Thrift's compact protocol, in which a Parquet file's footer is written.

It needs no schema, so fields that are unknown here are kept. Maps, which Parquet does not use, are refused.
"""

from dataclasses import dataclass
from io import BytesIO
from typing import Any

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_FIXED_BYTES = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}


@dataclass
class Field:
    type: int
    value: Any
    """An integer, bytes, a `Struct`, a list, or None for a truth value, which its type holds."""
    item_type: int = 0


Struct = dict[int, Field]
"""By the fields' numbers."""


def read_struct(source: BytesIO) -> Struct:
    struct, number = {}, 0
    while header := source.read(1)[0]:
        number = number + (header >> 4) if header >> 4 else _read(source, _I16)
        if (type_ := header & 15) in (_LIST, _SET):
            size, item_type = divmod(source.read(1)[0], 16)
            size = _read_unsigned(source) if size == 15 else size
            struct[number] = Field(type_, [_read(source, item_type) for _ in range(size)], item_type)
        else:
            struct[number] = Field(type_, None if type_ in (_TRUE, _FALSE) else _read(source, type_))
    return struct


def write_struct(target: bytearray, struct: Struct) -> None:
    last = 0
    for number, field in struct.items():
        if 0 < number - last <= 15:
            target.append((number - last) << 4 | field.type)
        else:
            target.append(field.type)
            _write(target, _I16, number)
        last = number
        if field.type in (_LIST, _SET):
            target.append(min(len(field.value), 15) << 4 | field.item_type)
            if len(field.value) >= 15:
                _write_unsigned(target, len(field.value))
            for item in field.value:
                _write(target, field.item_type, item)
        elif field.value is not None:
            _write(target, field.type, field.value)
    target.append(0)


def _read(source: BytesIO, type_: int) -> Any:
    if type_ in (_I16, _I32, _I64):
        zigzag = _read_unsigned(source)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if type_ == _STRUCT:
        return read_struct(source)
    if type_ == _BINARY:
        return source.read(_read_unsigned(source))
    if type_ in _FIXED_BYTES:
        return source.read(_FIXED_BYTES[type_])
    raise ValueError(f"Thrift's type {type_} is not expected here")


def _write(target: bytearray, type_: int, value: Any) -> None:
    if type_ in (_I16, _I32, _I64):
        _write_unsigned(target, (value << 1) ^ (value >> 63))
    elif type_ == _STRUCT:
        write_struct(target, value)
    else:
        if type_ == _BINARY:
            _write_unsigned(target, len(value))
        target += value


def _read_unsigned(source: BytesIO) -> int:
    value = shift = 0
    while (byte := source.read(1)[0]) > 127:
        value |= (byte & 127) << shift
        shift += 7
    return value | byte << shift


def _write_unsigned(target: bytearray, value: int) -> None:
    while value > 127:
        target.append(value & 127 | 128)
        value >>= 7
    target.append(value)
