"""Fitted spheres on disk, by the content of the geometry: a fit takes seconds, and a restart must not."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from probf_ros.arm.body import cover
from probf_ros.arm.body.cover import Sphere
from probf_ros.arm.description.shapes import Shape
from probf_ros.native.cache import cache_folder
from probf_ros.support.files import write_atomically


def cached_cover(shapes: Sequence[Shape], tolerance: float) -> list[Sphere]:
    if all(shape.is_ball for shape in shapes):
        return cover.cover(shapes, tolerance)
    key = hashlib.sha256(Path(cover.__file__).read_bytes())
    for shape in shapes:
        key.update(repr((tolerance, shape.radius, shape.points.shape)).encode() + shape.points.tobytes())
    path = cache_folder() / "spheres" / key.hexdigest()[:32]
    with suppress(OSError):
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum == _checksum(content):  # a damaged file could leave a hole in the cover
            return [
                Sphere(np.array(centre), radius, proud, np.reshape(patch, (-1, 3)))
                for centre, radius, proud, patch in json.loads(content)
            ]
    spheres = cover.cover(shapes, tolerance)
    content = json.dumps([[np.asarray(member).tolist() for member in each] for each in spheres]).encode()
    with suppress(OSError):
        write_atomically(path, _checksum(content) + b"\n" + content)
    return spheres


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
