"""Timing, memory and data shared by the benchmarks."""

import os
import platform
import resource
import statistics
import subprocess
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

warnings.simplefilter("ignore")

HMR = ["log_distance", "legal", "language", "religion", "border", "currency", "fta", "colony"]
HMR_X = " + ".join(HMR)
TWO_WAY = "sender(exporter) + receiver(importer)"


def race(*jobs, rounds=7):
    """Return each job's median time. The jobs take turns, so a slow spell hits them alike."""
    times = [[] for _ in jobs]
    for _ in range(rounds):
        for job, record in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def agree(ours, theirs, rtol=1e-4):
    """Stop unless two sets of answers are the same."""
    np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), rtol=rtol, atol=1e-7)


def report(work, ours, peer, target, extra=""):
    """Print one row of the results table."""
    ratio = f"{peer / ours:.1f}x faster" if ours < peer else f"{ours / peer:.2f}x the time"
    print(f"| {work} | {ours:.3g} s | {peer:.3g} s | {ratio}{extra} | {target} |", flush=True)


def peak_gb(script, case):
    """Run one case of a script alone in a new process, and return its peak memory."""
    out = subprocess.run([sys.executable, script, case], capture_output=True, text=True, check=True)
    return float(out.stdout.split()[-1])


def main(run, alone=None):
    """Run the benchmarks, or the one case whose memory is being measured."""
    if len(sys.argv) > 1:
        alone[sys.argv[1]]()
        # ru_maxrss would include the parent's memory at the fork.
        status = Path("/proc/self/status")
        if status.exists():
            print(int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9)
        else:
            print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9)
        return
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    data = "real" if os.environ.get("DYADIC_ECON_DATA") else "simulated"
    print(f"{machine}; pyfixest {version('pyfixest')}; {data} trade data\n")
    print("| Work | Ours | Peer | Ratio | Target |\n|---|---|---|---|---|")
    run()


def real(name):
    """Read a file from DYADIC_ECON_DATA, if that is set."""
    folder = os.environ.get("DYADIC_ECON_DATA")
    return pd.read_csv(Path(folder, name)) if folder else None


def gravity(nodes, regressors=8, intercept=0.0, seed=0):
    """Every ordered pair of nodes with text ids, a flow with many zeros, and a link."""
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(~np.eye(nodes, dtype=bool))
    names = pd.Index([f"node {number}" for number in range(nodes)])
    frame = pd.DataFrame({"exporter": names[i], "importer": names[j]})
    index = intercept + rng.normal(0, 0.7, nodes)[i] + rng.normal(0, 0.7, nodes)[j]
    for number, name in enumerate(HMR[:regressors]):
        frame[name] = rng.normal(size=len(i)) if number < 4 else 1.0 * (rng.random(len(i)) < 0.1)
        index += (-1) ** (number + 1) * 0.4 * frame[name].to_numpy()
    frame["trade"] = 1 * (index + rng.logistic(size=len(i)) > 0)
    frame["volume"] = frame["trade"] * np.exp(index + rng.normal(size=len(i)))
    return frame


def hmr():
    """Trade among 157 countries in 1986, or simulated data of that shape."""
    frame = real("hmr1986.csv.gz")
    return gravity(157, intercept=-0.3) if frame is None else frame


def peer_logit(frame, regressors=HMR_X):
    import pyfixest as pf

    fit = pf.feglm(f"trade ~ {regressors} | exporter + importer", frame, family="logit", vcov="iid")
    return fit.coef(), fit.se()


def peer_ppml(frame, regressors=HMR_X, outcome="volume", effects="exporter + importer"):
    import pyfixest as pf

    plain = pf.ssc(k_adj=False, G_adj=False)
    fit = pf.fepois(f"{outcome} ~ {regressors} | {effects}", frame, vcov="hetero", ssc=plain)
    return fit.coef(), fit.se()
