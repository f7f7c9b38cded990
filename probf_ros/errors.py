"""Errors that a user can mend. Each message is one sentence that names the cause."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec


class InputError(ValueError):
    """Bad input of any kind: the commands print it and exit with status 2."""


class ConfigError(InputError):
    """A parameter file or a parameter is wrong."""


class RobotError(InputError):
    """A robot's class is wrong."""


class ModelError(InputError):
    """A model cannot be read, written or used."""


class ConfigWarning(UserWarning):
    """A parameter is accepted, and has no effect on this robot."""


class MissingExtra(InputError, ImportError):
    """An optional part of ProBF is not installed."""


def require(module: str, extra: str, who: str) -> None:
    if find_spec(module) is None:
        raise MissingExtra(
            f"{who} needs {module}: install the extra probf[{extra}] "
            f'(in a checkout: pip install ".[{extra}]").'
        )


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown name: the nearest known one, or else a short list of them."""
    names = list(known)
    if nearest := get_close_matches(name, names, n=1):
        return f"; did you mean '{nearest[0]}'?"
    return f"; the choices are {', '.join(names)}." if 0 < len(names) <= 20 else "."


def one_line(error: BaseException) -> str:
    """Another library's message, fit to stand inside one of our sentences."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()).rstrip(".")[:300] or type(error).__name__
