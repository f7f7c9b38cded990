"""What the nodes share: their process, wait loop, parameters, names and messages."""
