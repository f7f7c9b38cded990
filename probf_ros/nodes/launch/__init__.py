"""The graph of nodes, and the two ways to start it."""
