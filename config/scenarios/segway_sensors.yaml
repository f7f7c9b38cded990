# As first_episode, with noisy sensors and one tick of delay.
/**:
  ros__parameters:
    episodes: 0
    simulator.spread: 0.15
    state_noise: [0.001, 0.001, 0.005, 0.005]
    delay: 0.002
