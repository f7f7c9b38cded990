# A config as the first release took it.
/**:
  ros__parameters:
    robot: pendulum
    rate: 100
    input_min: [-6.0]
    input_max: [6.0]
    risk: 0.00135
    decay: [4.0, 10.0]
    model_error: 0.25
    delay_error: 0.03
    hold_ticks: 1
    constraint: auto
    solver: exact
    model: model.npz
    fallback_command: [0.0]
    robot_radius: 0.1
    max_obstacles: 4
    state_timeout: 0.1
    csv: {columns: {theta: position}}
    simulator:
      parameters: {m: 0.4275, l: 0.625, b: 0.075}
      dry_friction: {theta_dot: 0.5}
