"""Batches, threads, processes and Ctrl-C."""

import multiprocessing
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import spectrode_fast as sf

from ..common import CASES, CLUSTERS, case_psd, finish, run_python, start_python


def identical(first, second):
    return pickle.dumps(first) == pickle.dumps(second)


@pytest.mark.parametrize("workers", [1, 3, None])
def test_batch_equals_single_calls(workers):
    random = np.random.default_rng(0)
    pairs = [(case_psd(case), case["gamma"]) for case in CASES.values()] * 2
    pairs += [(random.lognormal(0, 2, size), 0.1) for size in (1, 300, 5, 2500, 700, 201) * 8]
    pairs += [(np.zeros(3), 2.0), (np.arange(1.0, 2000), 1e-6)] * 3
    found = sf.spectrode_many(*zip(*pairs, strict=True), workers=workers)
    assert all(identical(esd, sf.spectrode(*pair)) for esd, pair in zip(found, pairs, strict=True))


def test_forms_of_a_batch(capsys):
    table = np.array([[1.0, 2.0], [3.0, 5.0], [1.0, 1.0]])
    for psds in table, table.tolist(), pd.DataFrame(table), iter(table):
        assert [esd.mean() for esd in sf.spectrode_many(psds, 0.5)] == [1.5, 4, 1]
    assert [esd.gamma for esd in sf.spectrode_many(CLUSTERS, [1, 2], progress=True)] == [1, 2]
    assert "2/2" in capsys.readouterr().err
    assert sf.spectrode_many([], 0.5) == []


def test_batch_names_the_first_bad_row():
    table = np.ones((500, 3))
    table[[317, 318, 400], 1] = np.nan
    with pytest.raises(ValueError, match="row 317 of psds: psd must be finite"):
        sf.spectrode_many(table, 0.5, workers=4)
    with pytest.warns(sf.AccuracyWarning, match="row 1 of psds"):
        sf.spectrode_many(CLUSTERS, [0.5, 1e-20])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gammas": [1, -1]}, "gammas must be positive and finite, got -1.0 at index 1"),
        ({"gammas": [1, 2, 3]}, "gammas has 3 entries"),
        ({"psds": [1, 2]}, "one spectrum in each row"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_batch(arguments, message):
    with pytest.raises(ValueError, match=message):
        sf.spectrode_many(**{"psds": [[1], [2]], "gammas": 0.5} | arguments)


def test_eight_threads_share_a_spectrum_and_a_result():
    psd = sf.PSD(1 / np.arange(1, 600))
    shared = sf.spectrode(psd, 0.5)

    def work(gamma):
        return sf.spectrode(psd, gamma).median(), shared.stieltjes(gamma * 1j), shared.ppf(0.3)

    gammas = np.linspace(0.1, 2, 200)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, gammas)) == list(map(work, gammas))


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_child_processes(method):
    script = f"""
import multiprocessing, spectrode_fast as sf
job = sf.PSD(range(1, 500)), [0.5, 2]
expected = [esd.cdf(100) for esd in sf.spectrode_many(*job)]
with multiprocessing.get_context({method!r}).Pool(2) as pool:
    batches = pool.starmap(sf.spectrode_many, [job] * 4)
print(all([esd.cdf(100) for esd in batch] == expected for batch in batches))
"""
    assert run_python("-c", script).strip() == "True"


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(
    "job",
    [
        "sf.fpa([1], 0.5, np.linspace(1, 2, 1 + 999 * big), tol=1e-14 if big else 10)",
        "sf.fpa(t, 0.5, np.linspace(0, 0.1, 1 + 10**6 * big), tol=1e-12 if big else 10)",
        "sf.spectrode_many([t] * (1 + 10**5 * big), 0.5)",
        "sf.shrink_covariance(np.broadcast_to(t[:990].reshape(99, 10), (1 + 10**5 * big, 99, 10)))",
        "sf.estimate_spectrum(1 / np.arange(1, 9 + 300_000 * big), 600_000)",
    ],
)
def test_ctrl_c(job):
    # Processor time, unlike the clock's, does not depend on what else the machine is doing.
    script = f"""
import os, signal, threading, time, numpy as np, spectrode_fast as sf
signal.signal(signal.SIGINT, signal.default_int_handler)
t = 1 / np.arange(1, 1000)
def interrupt():
    global sent
    sent = time.process_time()
    os.kill(os.getpid(), {signal.SIGINT:d})
try:
    big = 0
    {job}
    big = 1
    threading.Timer(0.5, interrupt).start()
    while True:  # on a fast machine, a job may end before the signal comes
        {job}
except KeyboardInterrupt:
    for thread in threading.enumerate()[1:]:
        thread.join()
    print((time.process_time() - sent) / os.cpu_count())
"""
    assert float(finish(start_python("-c", script))[0]) < 1
