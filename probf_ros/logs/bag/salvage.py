"""Copying what can be read from a storage file that `rosbags` refuses, or would read only in part."""

import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.rosbag2.storage_mcap import decompress, read_exact, read_string

from probf_ros.errors import one_line

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END, _FOOTER = 3, 4, 5, 6, 15, 2
_LARGEST_CHUNK = 2**31

Entry = tuple[tuple[str, str, str], int, bytes | None]
"""(topic, type, encoding), stamp and content. Without content, it only declares the topic."""


def journals(database: Path) -> list[Path]:
    """SQLite's side files. After a crash, they hold messages that the database itself does not."""
    sides = (database.with_name(database.name + ending) for ending in ("-wal", "-journal"))
    return [side for side in sides if side.is_file() and side.stat().st_size]


def salvage(file: Path, suffix: str, scratch: Path) -> tuple[Path, list[str]]:
    """A sound MCAP file in `scratch` with the messages of `file`, and a phrase for each damage met."""
    damage: list[str] = []
    entries = _mcap_entries(file, damage) if suffix == ".mcap" else _sqlite_entries(file, scratch, damage)
    connections: dict[tuple[str, str, str], Connection] = {}
    with Writer(scratch / "sound", version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        for key, stamp, data in entries:
            if key not in connections:
                connections[key] = writer.add_connection(
                    key[0], key[1], msgdef="", rihs01="unknown", serialization_format=key[2]
                )
            if data is not None:
                writer.write(connections[key], min(max(stamp, 0), 2**63 - 2), data)
    return scratch / "sound" / "sound.mcap", list(dict.fromkeys(damage))


def _sqlite_entries(file: Path, scratch: Path, damage: list[str]) -> Iterator[Entry]:
    # Recovery writes to the database, and the original is not ours to change.
    for part in (file, *journals(file)):
        shutil.copyfile(part, scratch / f"copy{part.name.removeprefix(file.name)}")
    with closing(sqlite3.connect(scratch / "copy")) as database:
        database.execute("PRAGMA writable_schema = ON")  # or a file that is cut short is refused whole
        rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
        topics = {row[0]: (str(row[1]), str(row[2]), str(row[3])) for row in rows}
        yield from ((key, 0, None) for key in topics.values())
        try:
            for topic, stamp, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
                if topic in topics and isinstance(stamp, int) and isinstance(data, bytes):
                    yield topics[topic], stamp, data
                else:
                    damage.append("has messages with no topic, time or content")
        except sqlite3.DatabaseError as error:
            damage.append(f"breaks off ({one_line(error)})")
    (scratch / "copy").unlink()


def _mcap_entries(file: Path, damage: list[str]) -> Iterator[Entry]:
    types: dict[int, str] = {}
    channels: dict[int, tuple[str, str, str]] = {}
    with file.open("rb") as stream:
        stream.seek(8)
        for code, body in _unchunked(stream, file.stat().st_size, damage):
            try:
                if code == _MESSAGE:
                    channel, _, stamp, _ = struct.unpack_from("<HIQQ", body)
                    yield channels[channel], stamp, body[22:]
                elif code == _SCHEMA:
                    types[struct.unpack_from("<H", body)[0]] = read_string(BytesIO(body[2:]))
                elif code == _CHANNEL:
                    (channel, schema), rest = struct.unpack_from("<HH", body), BytesIO(body[4:])
                    channels[channel] = (read_string(rest), types.get(schema, "unknown"), read_string(rest))
                    yield channels[channel], 0, None
            except Exception:  # the library's helpers raise many kinds
                damage.append("has records that make no sense")


def _unchunked(stream: BinaryIO, end: int, damage: list[str]) -> Iterator[tuple[int, bytes]]:
    for code, body in _records(stream, end, damage):
        if code in (_DATA_END, _FOOTER):
            if end - stream.tell() > 8 and code == _FOOTER:
                damage.append("goes on after its end")
            return
        if code != _CHUNK:
            yield code, body
            continue
        try:
            chunk = BytesIO(body)
            _, _, size, checksum = struct.unpack("<QQQI", chunk.read(28))
            compression = read_string(chunk)
            packed = (
                read_exact(chunk, struct.unpack("<Q", chunk.read(8))[0]) if size < _LARGEST_CHUNK else b""
            )
            content = decompress(packed, compression, size, checksum)
        except Exception as error:  # each decompressor has errors of its own
            damage.append(f"has an unreadable chunk ({one_line(error)})")
        else:
            yield from _records(BytesIO(content), len(content), damage)
    damage.append("is cut short")


def _records(stream: BinaryIO, end: int, damage: list[str]) -> Iterator[tuple[int, bytes]]:
    while head := stream.read(9):
        size = int.from_bytes(head[1:], "little")
        if len(head) < 9 or not head[0] or size > end - stream.tell():
            damage.append("is cut short")
            return
        yield head[0], stream.read(size)
