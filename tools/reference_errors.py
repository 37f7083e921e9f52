"""Print the solver's largest errors on tests/data/reference.json, as a Markdown table."""

import json

import numpy as np
from recompute_reference import FILE, INPUTS, difference

import spectrode_fast as sf


def errors(case):
    """Return the errors on one case."""
    esd = sf.spectrode(sf.PSD(**{key: case[key] for key in INPUTS}), case["gamma"])
    m, q = esd.stieltjes(np.array(case["z"]) @ [1, 1j]), np.linspace(esd.mass_at_zero, 1, 1001)
    return {
        "edges, relative": difference("intervals", esd.intervals, case["intervals"]),
        "density, relative": difference("pdf", esd.pdf(case["x"]), case["pdf"]),
        "CDF": abs(esd.cdf(case["x"]) - case["cdf"]).max(),
        "`cdf(ppf(q)) - q`": abs(esd.cdf(esd.ppf(q)) - q).max(),
        "Stieltjes transform, relative": abs(m / (np.array(case["stieltjes"]) @ [1, 1j]) - 1).max(),
    }


if __name__ == "__main__":
    found = [errors(case) for case in json.loads(FILE.read_text())]
    print("| Quantity | Largest error |\n|---|---|")
    for name in found[0]:
        print(f"| {name} | {max(each[name] for each in found):.0e} |")
