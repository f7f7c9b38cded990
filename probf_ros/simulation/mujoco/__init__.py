"""An MJCF or URDF file as the true plant. Only this package imports MuJoCo, from the extra `sim`."""
