"""What every layer uses: types, warnings, pickling and optional imports."""
