"""The interface of what keeps a robot's sensed points: a base's on the floor, or an arm's in space."""

from typing import Any

from numpy.typing import ArrayLike

from probf_ros.errors import ConfigError
from probf_ros.scene.masks import Mask
from probf_ros.scene.sources import View
from probf_ros.support.arrays import Array


class PointStore:
    """This one serves a robot that takes no points, and so never has a source."""

    def read(self, points: ArrayLike, view: View) -> tuple[Array, Any]:
        """Check the arguments of `SafetyFilter.set_points`. Returns the points and the view, for `take`."""
        raise ConfigError("Only a wheeled robot under 'constraint: backup' takes points, or an arm.")

    def add(self, name: str, enabled: bool = True) -> None:
        raise NotImplementedError

    def enable(self, name: str, enabled: bool) -> None:
        raise NotImplementedError

    def take(self, name: str, t: float, points: Array, view: Any) -> None:
        raise NotImplementedError

    def set_mask(self, kind: str, mask: Mask) -> None:
        raise ConfigError("Only a wheeled robot under 'constraint: backup' takes a mask.")

    def see(self, t: float, state: Array) -> None:
        """The robot's, at each tick."""

    def follow_discs(self, t: float, discs: Array) -> bool:
        """Rows of x, y and a radius that have arrived. False where it leaves their motion to the scene."""
        return False

    def reset(self) -> None:
        """Forget what belongs to an episode."""

    def compile(self, state: Array) -> None:
        """Run the kernels that a first tick might not reach."""

    def export(self) -> dict[str, Array]:
        """What has been learned of how things move, for the model file."""
        return {}

    def stage(self, saved: dict[str, Array]) -> Any:
        """Check an `export`, in any thread, for `adopt`."""

    def adopt(self, staged: Any) -> None:
        """Swap in what `stage` returned."""
