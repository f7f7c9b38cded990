# After training, the body gains 20% while the filter holds it at the boundary.
/**:
  ros__parameters:
    episodes: 5
    simulator.spread: 0.15
    simulator.change.m_b: 1.2
    simulator.change_time: 0.1
