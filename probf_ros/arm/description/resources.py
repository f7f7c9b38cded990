"""Finding the files that a URDF names, and expanding its xacro macros."""

import contextlib
import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

from lxml import etree

from probf_ros.errors import RobotError, one_line


def read_xml(content: Path | bytes, title: str) -> etree._Element:
    """A document's root. Entities are left as they are, so that no other file is ever read through one."""
    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
    try:
        return etree.fromstring(content.read_bytes() if isinstance(content, Path) else content, parser)
    except (OSError, etree.XMLSyntaxError) as error:
        raise RobotError(f"{title} cannot be read: {one_line(error)}.") from None


class Resources:
    """What the file at `path` refers to."""

    def __init__(self, path: Path, package_paths: Sequence[str] = ()) -> None:
        self.path, self._package_paths = path, [Path(folder) for folder in package_paths]

    def file(self, address: str) -> Path | None:
        """A `package://` or `file://` address, or a path from the URDF's folder; None if nothing is there."""
        if address.startswith("package://"):
            package, _, inside = address.removeprefix("package://").partition("/")
            places = [folder / inside for folder in self._packages(package)]
        else:
            name = address.removeprefix("file://")
            places = [self.path.parent / name, self.path.parent / unquote(name)]
        return next((place for place in places if place.is_file()), None)

    def expand(self, arguments: Mapping[str, str]) -> bytes:
        """The URDF that xacro makes of the file."""
        import xacro
        from xacro import substitution_args

        # xacro has no hook for $(find ...), and by itself knows only the ament index.
        own, substitution_args._eval_find = substitution_args._eval_find, self._find
        substitution_args._eval_dict["find"] = self._find
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                return xacro.process_file(str(self.path), mappings=dict(arguments)).toxml().encode()
        except Exception as error:  # a macro may raise anything
            raise RobotError(f"xacro cannot expand {self.path.name}: {one_line(error)}.") from None
        finally:
            substitution_args._eval_find = substitution_args._eval_dict["find"] = own

    def _find(self, package: str) -> str:
        for folder in self._packages(package):
            return str(folder)
        raise RobotError(f"the package '{package}' was not found; add its folder to 'package_paths'")

    def _packages(self, package: str) -> Iterator[Path]:
        with contextlib.suppress(ImportError, LookupError, OSError, ValueError):
            from ament_index_python.packages import get_package_share_directory

            yield Path(get_package_share_directory(package))
        for folder in (*self.path.absolute().parents, *self._package_paths):
            if package in (folder.name, _package_name(folder)):
                yield folder
            if (folder / package).is_dir():
                yield folder / package


def _package_name(folder: Path) -> str | None:
    """A checkout's folder is often named for its repository, and not for its package."""
    with contextlib.suppress(RobotError):
        return read_xml(folder / "package.xml", "package.xml").findtext("name", "").strip()
    return None
