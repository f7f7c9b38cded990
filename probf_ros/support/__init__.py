"""What every layer uses: array types, files, JSON and limits."""
