"""The README's animations: the second episodes of the demos `warehouse` and `pick_place`, drawn by MuJoCo.

MUJOCO_GL=osmesa python benchmarks/animations.py [--out docs/images]
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import mujoco
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from probf_ros import SafetyFilter
from probf_ros.config import load_config
from probf_ros.safety.result import Result
from probf_ros.scene.floor.points import to_world
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.episode import run_episode
from probf_ros.simulation.world import World
from probf_ros.support.arrays import Array

WIDTH, HEIGHT, FRAME_SECONDS = 640, 360, 0.1
BLUE, ORANGE, PINK, GREEN = (0.1, 0.5, 0.8, 1), (0.95, 0.6, 0, 1), (0.85, 0.4, 0.65, 1), (0, 0.6, 0.45, 1)
FLOOR, SOLID, INK, GHOST = (
    (0.95, 0.95, 0.95, 1),
    (0.7, 0.72, 0.76, 1),
    (0.1, 0.1, 0.1, 1),
    (0.9, 0.2, 0.1, 0.3),
)
SHAPES = mujoco.mjtGeom


class Camera:
    def __init__(self, model: mujoco.MjModel, at: tuple, distance: float, azimuth: float, elevation: float):
        light = model.vis.headlight
        light.ambient, light.diffuse, light.specular = (0.6,) * 3, (0.45,) * 3, (0.0,) * 3
        self._renderer, self._view = mujoco.Renderer(model, HEIGHT, WIDTH), mujoco.MjvCamera()
        view, self.scene = self._view, self._renderer.scene
        view.lookat, view.distance, view.azimuth, view.elevation = at, distance, azimuth, elevation

    def look(self, data: mujoco.MjData) -> None:
        self._renderer.update_scene(data, self._view)

    def add(self, shape: int, size: Array, place: Array, colour: tuple, turn: Array | None = None) -> None:
        turn = np.eye(3) if turn is None else turn
        geom, self.scene.ngeom = self.scene.geoms[self.scene.ngeom], self.scene.ngeom + 1
        mujoco.mjv_initGeom(geom, shape, np.asarray(size, float), place, turn.ravel(), np.float32(colour))

    def line(self, places: Array, colour: tuple) -> None:
        """On the floor."""
        ends = np.c_[places, np.full(len(places), 0.02)]
        for start, end in pairwise(ends):
            self.add(SHAPES.mjGEOM_CAPSULE, np.zeros(3), start, colour)
            mujoco.mjv_connector(
                self.scene.geoms[self.scene.ngeom - 1], SHAPES.mjGEOM_CAPSULE, 0.012, start, end
            )

    def shoot(self, caption: str) -> Image.Image:
        image = Image.fromarray(self._renderer.render())
        pen = ImageDraw.Draw(image)
        pen.rectangle((0, HEIGHT - 26, WIDTH, HEIGHT), "white")
        pen.text((8, HEIGHT - 22), caption, "black", ImageFont.load_default(15))
        return image


def second_episode(name: str) -> Iterator[tuple[World, SafetyFilter, Array, Result]]:
    """A tick for each frame, with its desired command."""
    config = load_config(name)
    world, controller, shield = World(config), Controller(config), SafetyFilter(config)
    run_episode(world, controller, shield, 0)
    world.reset(1)
    controller.reset(1)
    shield.reset()
    for tick in range(world.ticks):
        t, x = world.t, world.measure()
        if scan := world.plant.scan():
            shield.set_points(t, scan.points, scan.source, **scan.view)
        result = shield.step(t, x, desired := controller(t, x))
        if tick % round(FRAME_SECONDS * config.rate) == 0:
            yield world, shield, desired, result
        world.advance(result.command)


def warehouse() -> Iterator[Image.Image]:
    camera = None
    for world, shield, desired, result in second_episode("warehouse"):
        model, data = world.plant._base._model, world.plant._base._data
        if camera is None:
            people, standing = model.body_mocapid[model.geom_bodyid] >= 0, model.geom_bodyid == 0
            model.geom_rgba[:] = np.where(people[:, None], PINK, np.where(standing[:, None], SOLID, BLUE))
            model.geom_rgba[model.geom_type == SHAPES.mjGEOM_PLANE] = FLOOR
            camera = Camera(model, (3.9, -0.1, 0.0), 6.9, 90.0, -72.0)
        camera.look(data)
        picture = shield.stop_picture()
        # The picture is in the odometry's frame, which drifts.
        drift = np.r_[0.0, 0.0, world.state[2] - picture.pose[2]]
        drift[:2] = world.state[:2] - to_world(drift, picture.pose[:2])
        for place in to_world(drift, picture.points["scan"][::3]):
            camera.add(SHAPES.mjGEOM_SPHERE, (0.02, 0.0, 0.0), np.r_[place, 0.25], INK)
        ends, ring = picture.paths[:, -1], np.vstack([picture.outline, picture.outline[:1]])
        furthest = ends[np.linalg.norm(ends[:, :2] - picture.pose[:2], axis=1).argmax()]
        camera.line(to_world(drift, to_world(furthest, ring)), ORANGE)
        for tube in picture.tracks:
            camera.line(to_world(drift, tube[[0, -1], :2]), PINK)
        speeds = f"asked for {desired[0]:.2f} m/s, sent {result.command[0]:.2f}"
        reason = (shield.health().blocked_by or "").partition(" (for")[0]
        yield camera.shoot(f"{world.t:04.1f} s    {speeds}    {reason and 'held back by ' + reason}")


def pick_place() -> Iterator[Image.Image]:
    camera = None
    for world, shield, desired, result in second_episode("pick_place"):
        model, data = world.plant.model, world.plant.data
        if camera is None:
            model.geom_rgba[:] = BLUE
            model.geom("table").rgba, model.geom("table").size, model.geom("cube").rgba = (
                FLOOR,
                (0, 0, 1),
                GREEN,
            )
            camera, asked = Camera(model, (0.35, 0.0, 0.18), 1.4, 125.0, -24.0), mujoco.MjData(model)
        camera.look(data)
        for box in np.reshape(shield.config.options["boxes"], (-1, 9)):
            camera.add(SHAPES.mjGEOM_BOX, box[6:] / 2, box[:3], SOLID)
        if held := np.abs(result.command - desired).max() > 0.01:
            asked.qpos[: len(desired)] = desired
            mujoco.mj_kinematics(model, asked)
            for k in set(range(model.ngeom)) - {model.geom("table").id, model.geom("cube").id}:
                shape, place, turn = int(model.geom_type[k]), asked.geom_xpos[k], asked.geom_xmat[k]
                camera.add(shape, 0.99 * model.geom_size[k], place, GHOST, turn)
        yield camera.shoot(f"{world.t:04.1f} s    {'held back; in red, what was asked for' * int(held)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    folder = parser.parse_args().out
    for film in (warehouse, pick_place):
        frames = list(film())
        palette = Image.fromarray(np.vstack(frames[::10])).quantize(48, Image.Quantize.MAXCOVERAGE)
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        path = folder / f"{film.__name__}.gif"
        first.save(path, save_all=True, append_images=rest, duration=1e3 * FRAME_SECONDS, loop=0)


if __name__ == "__main__":
    main()
