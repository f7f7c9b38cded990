"""Bags and CSV in, bags out, and training and replay on them. Nothing here needs ROS."""

from probf_ros.errors import InputError


class LogError(InputError):
    """A log cannot be read, written or used."""
