"""Which files make up a bag. `metadata.yaml` is often old, stale or absent, so it only names them."""

from pathlib import Path, PureWindowsPath

import yaml

from probf_ros.logs import LogError

MAGIC = {
    b"\x89MCAP": ".mcap",
    b"SQLite format 3": ".db3",
    b"#ROSBAG V": ".bag",
    b"\x28\xb5\x2f\xfd": ".zstd",
}
_SUFFIXES = (*MAGIC.values(), ".zst", ".active")
_METADATA = "metadata.yaml"


def storage_format(file: Path) -> str | None:
    """The suffix that fits the file's content."""
    with file.open("rb") as stream:
        start = stream.read(16)
    return next((suffix for magic, suffix in MAGIC.items() if start.startswith(magic)), None)


def is_bag(path: Path) -> bool:
    """Whether `path` is meant as a bag, and not as a table."""
    if not path.exists():
        raise LogError(f"The log {path} does not exist.")
    if not path.is_dir() and not path.is_file():
        raise LogError(f"The log {path} must be a file or a folder, since it is read more than once.")
    return path.is_dir() or path.name == _METADATA or path.suffix in _SUFFIXES or bool(storage_format(path))


def find_files(path: Path) -> tuple[list[Path], int | None, list[str]]:
    """From a folder, its metadata or one file: the storage files, the metadata's count, and warnings."""
    if not is_bag(path):
        raise LogError(f"{path} is not a bag: it is none of MCAP, SQLite and ROS 1's format.")
    if path.name == _METADATA:
        path = path.parent
    if not path.is_dir():
        return [path], None, []
    present = _storage_files(path)
    if not (path / _METADATA).is_file():
        return (present, None, []) if present else find_files(_inner_bag(path))
    try:
        listing = yaml.safe_load((path / _METADATA).read_bytes())["rosbag2_bagfile_information"]
        # Old versions put the folder's name in front, with either kind of slash.
        names = [PureWindowsPath(name).name for name in listing["relative_file_paths"]]
        promised = int(listing["message_count"])
    except OSError:
        raise
    except Exception:  # what is not a listing fails in many ways
        names, promised = [], 0
    if not names:
        if not present:
            raise LogError(f"The bag {path} has no storage file, and its {_METADATA} names none.")
        return present, None, [f"{path / _METADATA} is unusable; every file beside it was read."]
    by_name = {_unpacked_name(file.name): file for file in present}
    files = list(dict.fromkeys(by_name.get(_unpacked_name(name), path / name) for name in names))
    if missing := [file.name for file in files if not file.is_file()]:
        raise LogError(
            f"The bag {path} lacks {', '.join(missing)}, which its {_METADATA} lists; "
            "to read the rest, give the files themselves."
        )
    strays = [file.name for file in present if file not in files]
    return files, promised, [f"{name} was not read: {_METADATA} does not list it." for name in strays]


def _unpacked_name(name: str) -> str:
    return name.removesuffix(".zstd").removesuffix(".zst")


def _storage_files(folder: Path) -> list[Path]:
    files: dict[str, Path] = {}
    # A recorder that dies while compressing leaves both forms; the plain one sorts first, and is whole.
    for file in sorted(folder.iterdir()):
        if file.suffix in _SUFFIXES and file.is_file() and not file.name.startswith("."):
            files.setdefault(_unpacked_name(file.name), file)
    return list(files.values())


def _inner_bag(folder: Path) -> Path:
    """A run's output folder stands for the bag in it."""
    inner = [entry for entry in sorted(folder.iterdir()) if entry.is_dir() and _storage_files(entry)]
    if inner and all(other.stem == inner[0].name for other in inner[1:]):  # earlier ones, moved aside
        return inner[0]
    if inner:
        raise LogError(f"{folder} holds several bags; give one of {', '.join(bag.name for bag in inner)}.")
    raise LogError(f"The folder {folder} holds no .mcap, .db3 or .bag file.")
