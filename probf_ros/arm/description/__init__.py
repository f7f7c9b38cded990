"""Reading a URDF, its xacro macros, its meshes and its SRDF."""
