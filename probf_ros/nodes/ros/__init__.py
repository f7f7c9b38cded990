"""What the nodes share: their process, inbox, parameters, names and messages."""
