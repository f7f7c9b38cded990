# A torque-limited pendulum. The simulated one is 25% off, and has dry friction that the model lacks.
/**:
  ros__parameters:
    robot: pendulum
    rate: 100.0
    input_min: [-6.0]
    input_max: [6.0]
    fallback_command: [0.0]  # it swings down
    csv:
      columns:
        theta: position
        theta_dot: velocity
    simulator:
      parameters:
        m: 0.4275
        l: 0.625
        b: 0.075
      dry_friction:
        theta_dot: 0.5
