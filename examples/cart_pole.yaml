/**:
  ros__parameters:
    robot: cart_pole.py:CartPole
    rate: 100.0
    input_min: [-15.0]
    input_max: [15.0]
    fallback_command: [0.0]
    # The rest is only for simulation: the true robot is 25% off, and has friction that the model lacks.
    episode_seconds: 10.0
    simulator:
      parameters: {cart_mass: 1.25, pole_mass: 0.15, length: 0.625}
      friction: {cart_dot: 0.3, pole_dot: 0.1}
      dry_friction: {cart_dot: 0.2}
