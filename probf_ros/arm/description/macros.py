"""Expanding a URDF's or an SRDF's xacro macros, within the limits on size."""

import contextlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lxml import etree

from probf_ros.arm import limits
from probf_ros.arm.description.documents import parse_xml, read_xml
from probf_ros.arm.description.resources import Resources
from probf_ros.errors import RobotError, one_line


def read_expanded(resources: Resources, arguments: Mapping[str, str]) -> etree._Element:
    """The root of the file that `resources` is for, through xacro if it has macros."""
    document = read_xml(resources.path)
    if not has_macros(resources.path, document):
        return document
    return parse_xml(_expand(resources, arguments), resources.path.name)


def has_macros(path: Path, document: etree._Element) -> bool:
    return path.suffix == ".xacro" or any(
        "xacro" in (element.prefix, element.tag.partition(":")[0]) for element in document.iter()
    )


def _expand(resources: Resources, arguments: Mapping[str, str]) -> bytes:
    """xacro has no hooks for finding packages, reading files or counting, so its functions are wrapped."""
    from unittest.mock import patch

    import xacro
    from xacro import substitution_args

    own_parse, own_eval_all, own_eval_text = xacro.parse, xacro.eval_all, xacro.eval_text
    elements = characters = 0

    def parse(_: None, filename: str) -> Any:
        return own_parse(_strict_text(Path(filename)) if Path(filename).is_file() else None, filename)

    def eval_all(node: Any, *scope: Any) -> None:
        nonlocal elements
        if node.parentNode in (None, node.ownerDocument):  # a copy of a macro or a block, or a whole file
            elements += 1 + len(node.getElementsByTagName("*"))
            limits.check(elements, limits.ELEMENTS, "its expansion", "elements so far")
        own_eval_all(node, *scope)

    def eval_text(*given: Any, **named: Any) -> Any:
        nonlocal characters
        value = own_eval_text(*given, **named)
        characters += len(value) if isinstance(value, str | list | tuple) else 0
        limits.check(characters, limits.XML_BYTES, "its expansion", "characters so far")
        return value

    try:
        with (
            patch.multiple(xacro, parse=parse, eval_all=eval_all, eval_text=eval_text),
            patch.multiple(substitution_args, _eval_find=resources.package),
            patch.dict(substitution_args._eval_dict, find=resources.package),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            return xacro.process_file(str(resources.path), mappings=dict(arguments)).toxml().encode()
    except Exception as error:  # a macro may raise anything
        raise RobotError(f"xacro cannot expand {resources.path.name}: {one_line(error)}.") from None


def _strict_text(path: Path) -> str:
    """The file as xacro's parser needs it: with every prefix declared."""
    root = read_xml(path)
    names = {name for element in root.iter() for name in (element.tag, *element.keys())}
    prefixes = {name.partition(":")[0] for name in names if ":" in name and not name.startswith("{")}
    declared = {prefix: prefix for prefix in prefixes}
    etree.cleanup_namespaces(root, top_nsmap=declared, keep_ns_prefixes=prefixes)
    return etree.tostring(root, encoding="unicode")
