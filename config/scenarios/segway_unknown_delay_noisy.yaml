# As unknown_delay, with noisy sensors.
/**:
  ros__parameters:
    episodes: 0
    simulator.spread: 0.15
    simulator.delay: [0.0, 0.004]
    state_noise: [0.001, 0.001, 0.005, 0.005]
