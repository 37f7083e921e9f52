"""What every layer uses: types, precisions, warnings, pickling and optional imports."""
