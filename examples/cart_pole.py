import sympy as sp

from probf_ros import Robot


class CartPole(Robot):
    """A cart on a 2 m rail, with a pole that hangs from it."""

    states = ("cart", "pole", "cart_dot", "pole_dot")
    inputs = ("force",)
    parameters = {"cart_mass": 1.0, "pole_mass": 0.2, "length": 0.5}
    ranges = {"cart": (-1.2, 1.2), "pole": (-3.2, 3.2), "cart_dot": (-3, 3), "pole_dot": (-8, 8)}
    angles = ("pole",)

    def dynamics(self, x, u, p):
        sin, cos = sp.sin(x.pole), sp.cos(x.pole)
        swing = p.pole_mass * sin * (p.length * x.pole_dot**2 + 9.81 * cos)
        cart_ddot = (u.force + swing) / (p.cart_mass + p.pole_mass * sin**2)
        return [x.cart_dot, x.pole_dot, cart_ddot, -(cart_ddot * cos + 9.81 * sin) / p.length]

    def barriers(self, x):
        return {"left_end": 1 + x.cart, "right_end": 1 - x.cart}

    # The rest is only for simulation: a controller that aims past each end in turn, and the starts.
    def controller(self, t, x):
        return [5 * ((1.5 if t % 10 < 5 else -1.5) - x[0]) - 2 * x[2]]

    def start(self, rng):
        return rng.uniform(-0.3, 0.3, 4)
