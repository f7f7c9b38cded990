"""Arms from their URDF: a model, barriers and a stop, for the same pipeline as every robot."""
