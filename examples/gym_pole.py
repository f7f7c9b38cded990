"""Random actions on Gymnasium's pole, which must stay upright and on its rail. Needs the extra `sim`."""

import gymnasium
import sympy as sp

from probf_ros import Robot, SafetyFilter
from probf_ros.gym import SafeActions


class Pole(Robot):
    """A rod on a cart. The numbers are guesses: the simulator's differ, and it has damping too."""

    states = ("slider", "hinge", "slider_dot", "hinge_dot")
    inputs = ("slide",)
    parameters = {"cart_mass": 9.0, "rod_mass": 6.0, "rod_length": 0.7, "newtons": 110.0}
    ranges = {"slider": (-1, 1), "hinge": (-0.3, 0.3), "slider_dot": (-2, 2), "hinge_dot": (-3, 3)}

    def dynamics(self, x, u, p):
        moment, inertia = p.rod_mass * p.rod_length / 2, p.rod_mass * p.rod_length**2 / 3
        mass, coupling = p.cart_mass + p.rod_mass, moment * sp.cos(x.hinge)
        force = p.newtons * u.slide + moment * x.hinge_dot**2 * sp.sin(x.hinge)
        torque = 9.81 * moment * sp.sin(x.hinge)
        determinant = mass * inertia - coupling**2
        return [
            x.slider_dot,
            x.hinge_dot,
            (inertia * force - coupling * torque) / determinant,
            (mass * torque - coupling * force) / determinant,
        ]

    def barriers(self, x):
        rail = {"rail_left": 0.9 + x.slider, "rail_right": 0.9 - x.slider}
        return rail | {"tilt_left": 0.2 + x.hinge, "tilt_right": 0.2 - x.hinge}


if __name__ == "__main__":
    shield = SafetyFilter.from_robot(Pole(), rate=25, input_min=[-3], input_max=[3])
    env = SafeActions(gymnasium.make("InvertedPendulum-v5", max_episode_steps=500), shield)
    env.action_space.seed(0)
    for episode in range(3):
        env.reset(seed=episode)
        results, fell, over = [], False, False
        while not (fell or over):
            _, _, fell, over, info = env.step(env.action_space.sample())
            results.append(info["probf"])
        ending = "fell after" if fell else "upright for"
        least = min(result.h.min() for result in results)
        print(f"episode {episode}: {ending} {len(results)} steps, least h {least:.3f}")
