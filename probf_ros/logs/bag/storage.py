"""One storage file of a bag, read by `rosbags`, and held to the count that the file itself states."""

import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from probf_ros.errors import one_line
from probf_ros.logs import LogError
from probf_ros.logs.bag.files import storage_format
from probf_ros.logs.bag.salvage import journals, salvage

Message = tuple[str, int, bytes]
"""The topic, the time of recording in nanoseconds, and the serialised content."""

_READERS: dict[str, Any] = {".mcap": McapReader, ".db3": Sqlite3Reader, ".bag": rosbag1.Reader}
_ZSTD = b"\x28\xb5\x2f\xfd"  # no CDR message starts so


class Storage:
    """What one file holds. It is open only while it is being read, since a bag may have thousands."""

    def __init__(self, file: Path, scratch: Path) -> None:
        self.name = file
        self.warnings: list[str] = []
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.start = self.end = 0
        self._scratch = Path(tempfile.mkdtemp(dir=scratch))
        self._file = file
        with self._explained():
            if storage_format(file) == ".zstd":
                self._unpack()
            self._suffix = storage_format(self._file) or ""
            if not self._suffix:
                cause = "is none of MCAP, SQLite and ROS 1's format" if file.stat().st_size else "is empty"
                raise LogError(f"The bag's file {file} {cause}.")
            self._prepare()

    def messages(self, topics: Collection[str], convert: bool = True) -> Iterator[Message]:
        """The messages of `topics` in the order of time; as CDR, unless `convert` is false."""
        seen, expected = 0, sum(self.counts[topic] for topic in topics)
        if not expected:
            return
        with self._explained(), self._opened() as reader:
            wanted = [each for each in reader.connections if each.topic in topics and each.msgcount]
            to_cdr = {each.id: _converter(each) if convert else bytes for each in wanted}
            for connection, stamp, data in reader.messages(wanted):
                seen += 1
                yield connection.topic, stamp, to_cdr[connection.id](data)
        if seen != expected:
            raise LogError(f"The bag's file {self.name} is damaged: it gave {seen} of {expected} messages.")

    def _prepare(self) -> None:
        if self._suffix == ".bag":
            self._survey()
            return
        try:
            if self._survey():
                return
        except Exception:  # whatever the library stumbled on, the plainer reading may get past it
            pass
        self._file, damage = salvage(self._file, self._suffix, self._scratch)
        self._suffix = ".mcap"
        self._survey()
        if damage:
            kept = sum(self.counts.values())
            self.warnings.append(f"{self.name} {' and '.join(damage[:3])}; {kept:,} messages could be read.")

    def _survey(self) -> bool:
        """Read the topics and counts, and say whether the library will yield every message."""
        with self._opened() as reader:
            self.types, self.counts = {}, Counter()
            for connection in sorted(reader.connections, key=lambda each: each.msgcount):
                self.types[connection.topic] = _full_name(connection.msgtype)
                self.counts[connection.topic] += connection.msgcount
            summary = reader if self._suffix == ".bag" else reader.metadata
            self.start, self.end = summary.start_time, summary.end_time
            if self._suffix == ".mcap":
                indexed = sum(sum(chunk.channel_count.values()) for chunk in reader.chunks)
                return indexed == summary.message_count == self.counts.total() and bool(reader.chunks)
            return summary.message_count == self.counts.total() and not journals(self._file)

    def _opened(self) -> "closing[Any]":
        file = self._file
        if self._suffix == ".db3" and set(str(file)) & set("?#%"):  # the library puts the path into a URI
            file = self._scratch / "link.db3"
            if not file.exists():
                file.symlink_to(self._file.absolute())
        reader = _READERS[self._suffix](file)
        reader.open()
        return closing(reader)

    def _unpack(self) -> None:
        self._file = self._scratch / "unpacked"
        unpacker = zstandard.ZstdDecompressor().decompressobj()
        with self.name.open("rb") as packed, self._file.open("wb") as plain:
            while block := packed.read(4096):  # small, since a block may grow many thousandfold
                while block:
                    if unpacker.eof:
                        unpacker = zstandard.ZstdDecompressor().decompressobj()
                    plain.write(unpacker.decompress(block))
                    block = unpacker.unused_data
        if not unpacker.eof:
            self.warnings.append(f"{self.name} is cut short, in the middle of its compression.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (LogError, PermissionError):
            raise
        except Exception as error:  # damage surfaces as nearly any exception, from four libraries
            unindexed = isinstance(error, rosbag1.ReaderError) and "index" in str(error)
            advice = "; `rosbag reindex` can mend it" if unindexed else ""
            raise LogError(f"Cannot read the bag's file {self.name}: {one_line(error)}{advice}.") from None


def _full_name(kind: str) -> str:
    """The oldest bags leave `msg` out of a type's name."""
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


def _converter(connection: Connection) -> Callable[[bytes], bytes]:
    encoding = getattr(connection.ext, "serialization_format", None)
    if encoding is None:
        return _from_ros1(connection)
    if encoding not in ("cdr", ""):
        raise rosbag2.ReaderError(f"{connection.topic} is serialised as '{encoding}', and not as CDR")
    unpacker = zstandard.ZstdDecompressor()
    return lambda data: unpacker.decompressobj().decompress(data) if data[:4] == _ZSTD else data


def _from_ros1(connection: Connection) -> Callable[[bytes], bytes]:
    types = get_typestore(Stores.EMPTY)
    header = "std_msgs/msg/Header"
    # With ROS 2's header among the bag's own definitions, the library drops `seq`.
    modern = get_types_from_msg("builtin_interfaces/Time stamp\nstring frame_id", header)
    types.register(get_types_from_msg(connection.msgdef.data, connection.msgtype) | modern)
    return lambda data: bytes(types.ros1_to_cdr(data, connection.msgtype))
