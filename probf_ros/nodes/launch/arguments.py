"""Which launch arguments are meant for us.

ROS's launch keeps those of all its files in one table, where a parent's `model:=waffle` looks like ours.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from probf_ros.nodes.ros.names import OURS_ALONE


@dataclass
class Arguments:
    """One for each launch, since it remembers what earlier includes of our files left in the table."""

    _left: dict[str, str] = field(default_factory=dict)

    def meant(
        self, names: Iterable[str], table: Mapping[str, str], passed: Collection[str], outer: Collection[str]
    ) -> dict[str, str]:
        """The values among `names` that apply to one include.

        `passed` are the names that the include itself gives, and `outer` those that the includes around it
        give, the command line among them.
        """
        found = {}
        for name in filter(table.__contains__, names):
            value = table[name]
            if name in passed:
                found[name] = self._left[name] = value
            elif (name in outer or self._left.get(name) != value) and _is_inherited(name, value, table):
                found[name] = value
        return found


def _is_inherited(name: str, value: str, table: Mapping[str, str]) -> bool:
    if name in ("model", "checkpoint"):
        return value.endswith(".npz")
    if name == "namespace":
        return "ros_namespace" not in table  # else the parent has pushed it already
    return name in (*OURS_ALONE, "use_sim_time", "trainer", "episodes", "test_episodes", "playback_rate")
