"""Messages to MessagePack and back. msgspec checks their shape as it reads them."""

from functools import cache
from typing import Any

import msgspec

from orbswarm.protocols.messages import FromNode, FromServer, Record


class DecodeError(ValueError):
    """The bytes are not the message that was expected."""


def _plain(value: Any) -> Any:
    """Lets NumPy's scalars and arrays stand where numbers and tuples are expected."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent")


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)
_decoder = cache(msgspec.msgpack.Decoder)
_FROM_NODE, _FROM_SERVER = _decoder(FromNode), _decoder(FromServer)


def encode(record: Record) -> bytes:
    return _ENCODER.encode(record)


def decode(data: bytes, shape: Any) -> Any:
    """The record, or one of the union of records, that `shape` names."""
    return _decoded(data, _decoder(shape))


def decode_from_node(data: bytes) -> FromNode:
    return _decoded(data, _FROM_NODE)


def decode_from_server(data: bytes) -> FromServer:
    return _decoded(data, _FROM_SERVER)


def _decoded(data: bytes, decoder: "msgspec.msgpack.Decoder[Any]") -> Any:
    try:
        return decoder.decode(data)
    except (ValueError, OverflowError, RecursionError, msgspec.DecodeError) as error:
        raise DecodeError(_shortened(str(error))) from None


def _shortened(reason: str) -> str:
    """A reason may quote a message of any length and letters. Its end says where the fault is."""
    ends = reason if len(reason) <= 200 else f"{reason[:100]}...{reason[-97:]}"
    return "".join(letter if letter.isprintable() else "?" for letter in ends)
