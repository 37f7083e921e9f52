"""Print the solver's largest errors on the reference cases in tests/data, as a Markdown table."""

import json

import numpy as np
from recompute_reference import DATA, INPUTS, difference

import spectrode_fast as sf


def errors(case):
    """Return the errors on one case."""
    psd = sf.PSD(**{key: case[key] for key in INPUTS if key in case})
    rows = sf.PSD(case["rows"], case["row_weights"]) if "rows" in case else None
    esd = sf.spectrode(psd, case["gamma"], row_spectrum=rows)
    m, q = esd.stieltjes(np.array(case["z"]) @ [1, 1j]), np.linspace(esd.mass_at_zero, 1, 1001)
    return {
        "edges, relative": difference("intervals", esd.intervals, case["intervals"]),
        "density, relative": difference("pdf", esd.pdf(case["x"]), case["pdf"]),
        "CDF": abs(esd.cdf(case["x"]) - case["cdf"]).max(),
        "`cdf(ppf(q)) - q`": abs(esd.cdf(esd.ppf(q)) - q).max(),
        "Stieltjes transform, relative": abs(m / (np.array(case["stieltjes"]) @ [1, 1j]) - 1).max(),
    }


if __name__ == "__main__":
    files = DATA / "reference.json", DATA / "row_reference.json"
    groups = [[errors(case) for case in json.loads(file.read_text())] for file in files]
    print("| Quantity | Largest error | With a row spectrum |\n|---|---|---|")
    for name in groups[0][0]:
        cells = (f"{max(each[name] for each in found):.0e}" for found in groups)
        print(f"| {name} |", " | ".join(cells), "|")
