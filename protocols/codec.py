"""Records to bytes and back: msgpack makes the bytes, and msgspec checks their shape."""

from typing import Any

import msgpack
import msgspec

from orbswarm.protocols.messages import FromNode, FromServer, Record


class DecodeError(ValueError):
    """The bytes are not the message that was expected."""


def encode(record: Record) -> bytes:
    return msgpack.packb(msgspec.to_builtins(record, builtin_types=(bytes,), enc_hook=_plain))


def decode(data: bytes, shape: Any) -> Any:
    """The record, or one of the union of records, that `shape` names."""
    try:
        fields = msgpack.unpackb(data, use_list=False)
        return msgspec.convert(fields, shape, builtin_types=(bytes,))
    except (ValueError, TypeError, msgspec.ValidationError) as error:
        raise DecodeError(_shortened(str(error)) or "not MessagePack") from None


def decode_from_node(data: bytes) -> FromNode:
    return decode(data, FromNode)


def decode_from_server(data: bytes) -> FromServer:
    return decode(data, FromServer)


def _shortened(reason: str) -> str:
    """A reason may quote the message, at any length. Its end says where the fault is."""
    return reason if len(reason) <= 200 else f"{reason[:100]}...{reason[-97:]}"


def _plain(value: Any) -> Any:
    """Lets NumPy's scalars and arrays stand where numbers and tuples are expected."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent")
