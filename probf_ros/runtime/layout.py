"""Hands a base's filter the footprint and the masks that Nav2 publishes, or says why they are not known."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import stamp_of
from probf_ros.scene.frames import Frames, matrix_of
from probf_ros.scene.masks import KINDS, Mask
from probf_ros.scene.zones import footprint_topic

POLYGON, GRID = "geometry_msgs/msg/PolygonStamped", "nav_msgs/msg/OccupancyGrid"
_PLACE_SECONDS = 0.1
"""Between two looks at where a mask's frame lies."""
_SAME = 0.005
"""Metres by which a corner may differ from the one in force. The message has them in single precision."""
_LONGEST_LAG = 0.5
"""Seconds between a footprint's stamp and the nearest pose, beyond which it cannot be placed."""


def layout_topics(options: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """By parameter, each topic that is set and its type."""
    topics = {f"{kind}_mask_topic": (options.get(f"{kind}_mask_topic", ""), GRID) for kind in KINDS}
    topics["footprint_topic"] = (footprint_topic(options), POLYGON)
    return {name: it for name, it in topics.items() if it[0]}


class LayoutFeed:
    """One of the supervisor's `sources`. Until a first footprint comes, the config's holds."""

    def __init__(self, shield: SafetyFilter, frames: Frames) -> None:
        self._shield, self._frames = shield, frames
        self.topics = layout_topics(shield.config.options)
        self._messages: dict[str, Any] = {}
        self._masks: dict[str, Mask] = {}
        self._due, self._why = -math.inf, ""

    def receive(self, name: str, message: Any) -> None:
        """`name` is the topic's parameter."""
        self._messages[name], self._due = message, -math.inf
        self._masks.pop(name, None)

    def review(self, now: float) -> str:
        if now >= self._due:
            found = []
            for name, (topic, kind) in self.topics.items():
                what = "footprint" if kind == POLYGON else "mask"
                try:
                    (self._take_footprint if kind == POLYGON else self._place_mask)(name, now)
                except LookupError as phrase:
                    found.append(f"The {what} on '{topic}' {phrase}.")
                except ValueError as error:
                    found.append(f"The {what} on '{topic}' cannot be used: {error}")
            self._why, self._due = " ".join(found), now + _PLACE_SECONDS * (not found)
        return self._why

    def _place_mask(self, name: str, now: float) -> None:
        if (grid := self._messages.get(name)) is None:
            raise LookupError("has not arrived: it must be latched, as the map server's is")
        info = grid.info
        pose = self._frames.pose(grid.header.frame_id, 0, now)
        pose = pose @ matrix_of(info.origin.position, info.origin.orientation)
        origin = pose[0, 3], pose[1, 3], math.atan2(pose[1, 0], pose[0, 0])
        if name in self._masks:
            self._masks[name].place(origin)
        elif len(grid.data) != info.height * info.width:
            raise ValueError(f"It has {len(grid.data)} cells, and not {info.width} by {info.height}.")
        else:
            cells, kind = np.reshape(grid.data, (info.height, info.width)), name.partition("_")[0]
            self._masks[name] = self._shield.set_mask(kind, cells, info.resolution, origin)

    def _take_footprint(self, name: str, now: float) -> None:
        """The costmap gives it where the robot stood, so another moment's pose would seem to shift it."""
        if (message := self._messages.get(name)) is None:
            return
        stamp, robot = stamp_of(message), self._shield.robot
        into_base, placed_at = self._frames.mount_at(message.header.frame_id, stamp, now)
        if stamp and (lag := abs(placed_at - stamp) * 1e-9) > _LONGEST_LAG:
            raise LookupError(f"is stamped {lag:.3g} s from the nearest state")
        if not message.polygon.points:
            raise LookupError("has no corners")
        corners = np.array([(p.x, p.y, p.z, 1.0) for p in message.polygon.points]) @ into_base[:2].T
        new, old = corners @ (1, 1j), np.reshape(vars(robot)["polygon"], (-1, 2)) @ (1, 1j)
        if len(new) == len(old) and placed_at != stamp:  # only the distances between its corners are sure
            new, old = (np.abs(each[:, None] - each) for each in (new, old))
        if len(new) != len(old) or not np.abs(new - old).max() < _SAME:
            self._shield.set_footprint(corners)
        del self._messages[name]
