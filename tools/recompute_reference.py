"""Recompute the reference values in tests/data with mpmath, and print how far they are off.

python tools/recompute_reference.py [--write] [NAME ...]

To add a case, give it its inputs and its points `x` and `z`, and run this with --write. A case
with a row spectrum also needs its intervals, to nine digits.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from oracle import Oracle, RowOracle

DATA = Path(__file__).parent.parent / "tests" / "data"
INPUTS = "atoms", "weights", "uniforms", "uniform_weights"


def recompute(case):
    """Return the results that a case stores."""
    columns = {key: case[key] for key in INPUTS if key in case}
    if "rows" in case:
        rows = {"atoms": case["rows"], "weights": case["row_weights"]}
        oracle, outside = RowOracle(case["gamma"], columns, rows), [1 - 1e-9, 1 + 1e-9]
        intervals = np.vectorize(oracle.edge_near)(np.multiply(case["intervals"], outside)).tolist()
    else:
        oracle = Oracle(case["gamma"], **columns)
        intervals = oracle.intervals()
    pdf, cdf = zip(*map(oracle.pdf_and_cdf, case["x"]), strict=True)
    transforms = [oracle.stieltjes(complex(*z)) for z in case["z"]]
    return {
        "intervals": intervals,
        "mass_at_zero": float(oracle.mass_at_zero),
        "pdf": pdf,
        "cdf": cdf,
        "stieltjes": [[m.real, m.imag] for m in transforms],
    }


def difference(key, stored, fresh):
    """Return the largest relative difference."""
    stored, fresh = np.array(stored, dtype=float), np.array(fresh, dtype=float)
    if stored.shape != fresh.shape:
        return np.inf
    if key == "stieltjes":
        stored, fresh = stored @ [1, 1j], fresh @ [1, 1j]
    return np.max(abs(stored - fresh) / np.maximum(abs(fresh), 1e-300))


def main():
    """Run the script."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="the cases to recompute; all by default")
    parser.add_argument("--write", action="store_true", help="store the new values")
    options = parser.parse_args()
    worst = 0.0
    for file in DATA / "reference.json", DATA / "row_reference.json":
        cases = json.loads(file.read_text())
        for case in cases:
            if case["name"] in options.names or not options.names:
                fresh = recompute(case)
                miss = max(difference(key, case.get(key, []), fresh[key]) for key in fresh)
                print(f"{case['name']:<24}{miss:.1e}", flush=True)
                case |= fresh
                worst = max(worst, miss)
        if options.write:
            lines = ",\n".join(json.dumps(case, separators=(",", ":")) for case in cases)
            file.write_text(f"[\n{lines}\n]\n")
    raise SystemExit(int(worst > 1e-12 and not options.write))


if __name__ == "__main__":
    main()
