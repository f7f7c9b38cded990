"""Any robot's stop, by rolling its learned model out under a backup controller."""
