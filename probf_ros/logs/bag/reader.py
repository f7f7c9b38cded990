"""Reading a ROS 2 or ROS 1 bag in any of its forms, and never silently fewer messages than it holds."""

import heapq
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path

from probf_ros.logs import LogError
from probf_ros.logs.bag.files import find_files
from probf_ros.logs.bag.storage import Message, Storage


class Bag:
    """An open bag; see `open_bag`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        files, promised, warnings = find_files(path)
        self.warnings: list[str] = warnings
        """A sentence for each thing that was damaged or left out. Show them to the user."""
        self.topics: dict[str, str] = {}
        """Each topic's type, by its name as recorded."""
        self.counts: Counter[str] = Counter()
        self._parts: list[Storage] = []
        for file in files:
            if len(files) > 1 and not file.stat().st_size:  # a recorder died just after a split
                self.warnings.append(f"{file} is empty.")
                continue
            part = Storage(file, scratch)
            self._parts.append(part)
            self.topics |= part.types
            self.counts.update(part.counts)
            self.warnings += part.warnings
        self._parts.sort(key=lambda part: part.start)
        if promised is not None and promised > self.counts.total():
            self.warnings.append(
                f"{path} holds {self.counts.total():,} messages, but its metadata counts {promised:,}."
            )

    def find(self, topic: str) -> str | None:
        """The recorded name of a config's topic. A relative name may lie in any one namespace."""
        name = topic.removeprefix("~").lstrip("/")
        exact = [found for found in self.topics if found.lstrip("/") == name]
        inside = [found for found in self.topics if found.endswith(f"/{name}") and topic[0] != "/"]
        matches = [found for found in exact or inside if self.counts[found]]
        if len(matches) > 1:
            raise LogError(f"'{topic}' could be {' or '.join(matches)} in {self.path}; give its full name.")
        return matches[0] if matches else None

    def require(self, topic: str, parameter: str) -> str:
        """As `find`, but a missing topic is named, with those that are there."""
        if found := self.find(topic):
            return found
        there = ", ".join(sorted(name for name in self.topics if self.counts[name]))
        raise LogError(
            f"The bag {self.path} has no messages on '{topic}', the config's '{parameter}'; "
            + (f"it has {there}." if there else "it has none at all.")
        )

    def messages(self, topics: Iterable[str] | None = None, convert: bool = True) -> Iterator[Message]:
        """(topic, nanoseconds, CDR) in the order of time. Without `convert`, the content is as stored."""
        wanted = set(self.topics if topics is None else topics)
        overlapping: list[Storage] = []
        for part in (*self._parts, None):
            if overlapping and (part is None or part.start >= max(other.end for other in overlapping)):
                streams = [other.messages(wanted, convert) for other in overlapping]
                yield from heapq.merge(*streams, key=itemgetter(1))
                overlapping = []
            if part is not None:
                overlapping.append(part)


@contextmanager
def open_bag(path: str | Path) -> Iterator[Bag]:
    """Open a bag's folder, or one of its files. Nothing is written there: unpacking happens in `TMPDIR`."""
    with tempfile.TemporaryDirectory(prefix="probf-") as scratch:
        yield Bag(Path(path), Path(scratch))
