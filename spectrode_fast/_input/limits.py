"""The sizes past which a call is refused, so that it neither exhausts memory nor seems to hang."""

ATOMS = 50_000_000
UNIFORMS = 10_000
INTERVALS = 250_000
PANELS = 2_000_000  # 0.9 GB
GRID_POINTS = 100_000_000  # 1.6 GB
JACOBIAN_SIDE = 20_000  # 3.2 GB

# Outside this range the distance between two nodes, or the density, leaves double precision.
SMALLEST = 1e-300
LARGEST = 1e300


def require(count: float, limit: int, what: str) -> None:
    """Refuse a count past its limit. `what` reads as in "`what`: 5, above the limit of 4"."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise ValueError(f"{what}: {shown}, above the limit of {limit:,}")
