"""Messages of ROS 2's standard types, to and from CDR."""

from contextlib import suppress
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from probf_ros.interfaces.codec import Unusable
from probf_ros.logs.bag.writer import standard_types


def serialise(message: Any) -> bytes:
    return bytes(standard_types().serialize_cdr(message, message.__msgtype__))


def parse(data: bytes, type_name: str) -> Any:
    # Fast DDS may write its whole estimate of the size, which is too large after an empty sequence.
    for spare in range(0, min(len(data), 20), 4):
        with suppress(Exception):  # the library's generated code raises many kinds
            return standard_types().deserialize_cdr(data[: len(data) - spare], type_name)
    raise Unusable(f"is not a well-formed {type_name}")


def blank(type_name: str) -> Any:
    """A message of zeros, with its sequences empty."""
    store = standard_types()
    return store.types[type_name](*(_zero(*field) for _, field in store.fielddefs[type_name][1]))


def _zero(node: Nodetype, detail: Any) -> Any:
    if node is Nodetype.NAME:
        return blank(detail)
    if node is Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    (inner, kind), length = detail[0], detail[1] if node is Nodetype.ARRAY else 0
    numeric = inner is Nodetype.BASE and kind[0] != "string"
    return np.zeros(length, kind[0]) if numeric else [_zero(inner, kind) for _ in range(length)]
