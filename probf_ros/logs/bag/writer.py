"""Writing a rosbag2 MCAP bag that is complete at every moment, so that a kill costs only its last bit."""

import copy
import itertools
import time
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, cast

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.rosbag2.storage_mcap import McapWriter
from rosbags.typesys import Stores, TypesysError, get_typestore
from rosbags.typesys.store import Typestore

from probf_ros.logs import LogError

FLUSH_SECONDS = 0.5
MARKERS, TRANSFORMS = "visualization_msgs/msg/MarkerArray", "tf2_msgs/msg/TFMessage"
_INDEXED_CHUNKS = 2000
_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 100, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL, _UNSET, _UNSET,
    QosLiveliness.AUTOMATIC, _UNSET, False,
)  # fmt: skip


@cache
def standard_types() -> Typestore:
    """The definitions of ROS 2's own messages."""
    return get_typestore(Stores.ROS2_JAZZY)


class Recorder:
    """A bag in `folder`. An earlier bag there moves aside, to `folder.1`, `folder.2` and so on."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).absolute()
        _make_room(self.folder)
        # Version 8 is the newest that Jazzy's tools read.
        self._writer = _Writer(self.folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._writer.open()
        self._storage = cast(_Storage, self._writer.storage)
        self._connections: dict[tuple[str, str], Connection] = {}
        self._unsaved = True
        self.flush()

    def write(self, topic: str, kind: str, stamp_ns: int, data: bytes | memoryview) -> None:
        """Add one serialised message of a standard type, such as `sensor_msgs/msg/JointState`."""
        connection = self._connections.get((topic, kind))
        new = connection is None
        self._writer.write(connection or self._connect(topic, kind), stamp_ns, data)
        self._unsaved = True
        if new or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Leave a complete bag on the disk. `write` does so twice a second; call this when writing pauses."""
        if self._unsaved:
            self._save(indexed=len(self._storage.chunks) < _INDEXED_CHUNKS)
        self._due = time.monotonic() + FLUSH_SECONDS

    def close(self) -> None:
        if not self._storage.file.closed:
            with self._storage.file:
                self._save(indexed=True)

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, topic: str, kind: str) -> Connection:
        # `ros2 bag play` offers what the bag says, and tf hears no static transform that is not latched.
        offered = [_LATCHED] if kind == MARKERS or topic.endswith("/tf_static") else []
        try:
            connection = self._writer.add_connection(
                topic, kind, typestore=standard_types(), offered_qos_profiles=offered
            )
        except (TypesysError, KeyError):
            raise LogError(f"Cannot record {topic}: {kind} is not one of ROS 2's standard types.") from None
        self._connections[topic, kind] = connection
        return connection

    def _save(self, indexed: bool) -> None:
        # Closing a twin ends the file and writes metadata.yaml, while the writer itself goes on.
        self._storage.indexed = indexed
        copy.copy(self._writer).close()
        self._unsaved = False


class _Tail(BytesIO):
    """What is yet to be written, at `start` in the file."""

    def __init__(self, start: int) -> None:
        super().__init__()
        self.start = start

    def tell(self) -> int:
        return self.start + super().tell()

    def close(self) -> None:
        """The content is still needed after the library has finished with it."""


class _Storage(McapWriter):
    """An MCAP file on which `close` may be called again and again: new chunks overwrite the last ending."""

    bio: Any
    indexed = True
    """The index grows with the file, so a long recording gets it only at the end. Readers then scan."""

    def __init__(self, path: Path, compression: CompressionMode) -> None:
        super().__init__(path, compression)
        self.file, self.bio = self.bio, _Tail(self.bio.tell())

    def close(self, version: int, metadata: str) -> None:
        if self.chunk.bio.tell():
            self.close_chunk()
        tail, self.bio = self.bio, _Tail(self.bio.tell())
        ending = copy.copy(self)
        ending.bio, ending.chunks = tail, self.chunks if self.indexed else []
        McapWriter.close(ending, version, metadata)
        self.file.seek(tail.start)
        self.file.write(tail.getvalue())  # one system call, so there is next to no moment without an ending
        self.file.flush()
        self.file.truncate()


class _Writer(Writer):
    STORAGE_PLUGINS = {StoragePlugin.MCAP: _Storage}


def _make_room(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir() or not all(_belongs_to_bag(entry) for entry in folder.iterdir()):
        raise LogError(f"Cannot record into {folder}, since it exists and is not a bag.")
    if not any(folder.iterdir()):
        folder.rmdir()
        return
    names = (folder.with_name(f"{folder.name}.{count}") for count in itertools.count(1))
    folder.rename(next(name for name in names if not name.exists()))


def _belongs_to_bag(entry: Path) -> bool:
    return entry.name.startswith("metadata.yaml") or entry.suffix in (".mcap", ".db3", ".zstd")
