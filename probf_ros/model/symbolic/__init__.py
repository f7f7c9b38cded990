"""The SymPy adapter: from a `Robot` to native dynamics and barriers."""
