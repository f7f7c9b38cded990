# After training, the battery sags by 20% over half a second.
/**:
  ros__parameters:
    episodes: 5
    simulator.spread: 0.15
    simulator.change.V_nom: 0.8
    simulator.change_time: 0.2
    simulator.change_seconds: 0.5
