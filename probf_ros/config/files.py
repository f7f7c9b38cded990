"""Finding and reading ROS 2 parameter files."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from probf_ros.errors import ConfigError, one_line
from probf_ros.support import limits

_OUR_NODES = ("simulator", "controller", "trainer", "safety_filter")


class _Loader(yaml.SafeLoader):
    """Refuses what plain YAML lets pass in silence, or what ROS's own parser refuses too."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            mark = self.get_mark()
            raise yaml.MarkedYAMLError(problem="ROS parameter files cannot hold aliases", problem_mark=mark)
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"'{key.value}' stands twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"  # a parameter may be called `on` or `no`
        return super().construct_mapping(node, deep)


class _FileLoader(_Loader):
    """`null`, as `ros2 param dump` writes it, stays a word, as it does for ROS. Only a blank is no value."""


_FileLoader.add_constructor("tag:yaml.org,2002:null", lambda _, node: "null" if node.value else None)


def config_folder() -> Path:
    """Where the built-in configs are: in a checkout, a colcon workspace or a pip installation."""
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "package.xml").is_file():
        return package.parent / "config"
    folders = [prefix / "share" / "probf" / "config" for prefix in (*package.parents, Path(sys.prefix))]
    return next((folder for folder in folders if folder.is_dir()), folders[-1])


def builtin_configs() -> dict[str, Path]:
    """Each is NAME.yaml, or NAME/NAME.yaml beside the files that it needs."""
    folder = config_folder()
    inner = [path for path in folder.glob("*/*.yaml") if path.stem == path.parent.name]
    return {path.stem: path for path in sorted([*folder.glob("*.yaml"), *inner])}


def find_config(source: str | Path) -> Path:
    """The file at `source`, or the built-in config of that name."""
    builtins = builtin_configs()
    if str(source) in builtins and not Path(source).is_file():
        return builtins[str(source)]
    return Path(source).absolute()


def read_parameters(path: Path) -> dict[str, Any]:
    """The file's parameters for ProBF's nodes, by dotted name. Other nodes' sections are left alone."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.CONFIG_BYTES + 1)
    except FileNotFoundError:
        builtins = ", ".join(builtin_configs())
        raise ConfigError(f"The config {path} does not exist; the built-in ones are {builtins}.") from None
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {one_line(error)}.") from None
    if len(content) > limits.CONFIG_BYTES:
        raise ConfigError(f"The config {path} is over the limit of {limits.CONFIG_BYTES:,} bytes.")
    document = parse_yaml(content, f"The config {path}", _FileLoader)
    sections = {
        name: section["ros__parameters"]
        for name, section in _sections(document, "")
        if isinstance(section["ros__parameters"], dict)
    }
    ours = [name for name in sections if name.endswith("*")]
    for node in _OUR_NODES:
        named = [name for name in sections if name.split("/")[-1].removesuffix("_node") == node]
        if len(named) > 1:
            raise ConfigError(
                f"The config {path} has both '{named[0]}' and '{named[1]}': use a file per robot."
            )
        ours += named
    if not ours:
        raise ConfigError(f"The config {path} must start with '/**:' and then 'ros__parameters:'.")
    flat = {name: value for section in ours for name, value in flatten(sections[section]).items()}
    for name, value in flat.items():
        if value is None:
            raise ConfigError(f"'{name}' has no value in {path}.")
    return flat


def parse_yaml(content: str | bytes, what: str, loader: type[_Loader] = _Loader) -> Any:
    try:
        return yaml.load(content, loader)
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(f"{what} is not valid YAML{line}: {error.problem}.") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        # PyYAML's constructors let these through for values such as `2026-13-01` or `!!bool maybe`.
        raise ConfigError(f"{what} is not valid YAML: {one_line(error)}.") from None


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as dotted names."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        name = f"{prefix}{key}"
        entries = flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
        if twice := flat.keys() & entries.keys():
            raise ConfigError(f"'{min(twice)}' is given twice.")
        flat |= entries
    return flat


def _sections(document: Any, name: str) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(document, dict):
        return []
    if "ros__parameters" in document:
        if stray := [key for key in document if key != "ros__parameters"]:
            raise ConfigError(f"'{stray[0]}' must be indented under 'ros__parameters'.")
        return [(name, document)]
    return [
        found for key, inner in document.items() for found in _sections(inner, f"{name}/{key}".lstrip("/"))
    ]
