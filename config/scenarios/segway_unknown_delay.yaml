# As first_episode, with a delay of 0 to 2 ticks that the filter is not told of.
/**:
  ros__parameters:
    episodes: 0
    simulator.spread: 0.15
    simulator.delay: [0.0, 0.004]
