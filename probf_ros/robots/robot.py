"""Programs may import `Robot` from here, beside the built-in robots."""

from probf_ros.model.robot import Robot

__all__ = ["Robot"]
