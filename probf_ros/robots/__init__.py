"""The Robot base class, its compilation, and the built-in robots."""
