"""fixest as a peer, in an R process that stays open so that only the fit is timed.

It needs Rscript on the path, with the packages fixest and data.table.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

SESSION = """
suppressMessages(library(fixest)); setFixest_notes(FALSE); setFixest_nthreads({threads})
d <- data.table::fread("{file}", data.table = FALSE); plain <- ssc(K.adj = FALSE, G.adj = FALSE)
input <- file("stdin", "r"); cat("ready\\n")
while (length(line <- readLines(input, 1))) {{
    cat(format(eval(parse(text = line)), digits = 15), "\\n")
}}
"""


def installed():
    check = ["Rscript", "-e", "library(fixest); library(data.table)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def fixest(frame, code):
    """A job that runs one line of R on the frame, called d, and returns its numbers."""
    with tempfile.TemporaryDirectory() as folder:
        file, script = Path(folder, "data.csv"), Path(folder, "session.R")
        frame.to_csv(file, index=False)
        script.write_text(SESSION.format(threads=os.cpu_count(), file=file.as_posix()))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        session = subprocess.Popen(["Rscript", script], text=True, bufsize=1, **pipes)
        assert session.stdout.readline().strip() == "ready"

    def job():
        print(code, file=session.stdin)
        return np.array(session.stdout.readline().split(), dtype=float)

    return job


def fit(frame, call, vcov='"hetero"'):
    """The coefficients and their errors, without any small-sample factor."""
    job = fixest(frame, f"m <- summary({call}, vcov = {vcov}, ssc = plain); c(coef(m), se(m))")
    return lambda: job().reshape(2, -1)
