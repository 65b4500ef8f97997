"""Pair trends and staggered agreements on 21 years, beside our plain three-way fit and fixest."""

from functools import partial

import fixest_peer
import numpy as np
from panel import wto

import dyadic_econ as de

from harness import Race, agree, answers, finite, main

BY_YEAR = "sender(exporter):year + receiver(importer):year"
THREE_WAY = f"{BY_YEAR} + absorb(exporter, importer)"
R_THREE_WAY = "exporter^year + importer^year + direction"
R_STAGGERED = (
    "d$start <- ave(ifelse(d$rta == 1, d$year, 9999), d$direction, FUN = min); "
    "d$cell <- ifelse(d$rta == 1, d$start * 10000 + d$year, 0); "
    f"m <- fepois(trade ~ i(cell, ref = 0) + i(t, intl, ref = 0) | {R_THREE_WAY}, d, "
    "vcov = ~unordered, ssc = plain); "
    'w <- table(paste0("cell::", d$cell[obs(m)]))[names(coef(m))]; w[is.na(w)] <- 0; '
    "w <- as.numeric(w / sum(w)); c(sum(w * coef(m)), sqrt(w %*% vcov(m) %*% w))"
)


def data():
    frame = wto().eval("intl = 1 * (exporter != importer)")
    frame["t"] = frame["year"] - frame["year"].min()
    ends = np.sort(frame[["exporter", "importer"]].to_numpy(str), axis=1)
    frame["unordered"] = frame.groupby([ends[:, 0], ends[:, 1]]).ngroup()
    frame["direction"] = frame.groupby(["exporter", "importer"]).ngroup()
    ended = frame.sort_values("year").groupby("direction")["rta"].diff() < 0
    return frame[~frame["direction"].isin(frame.loc[ended.index[ended], "direction"])]


def plain(frame):
    return answers(de.ppml(f"trade ~ rta + {THREE_WAY}", frame).fit("pair"))


def trends(frame):
    return answers(de.ppml(f"trade ~ rta + {THREE_WAY}[t]", frame).fit("pair"))


def staggered(frame):
    formula = f"trade ~ i(t, intl, ref=0) + {THREE_WAY}"
    res = de.staggered(formula, frame, treatment="rta", time="year").fit("pair")
    return res.att().iloc[0, :2]


def beside_plain(job):
    frame = data()
    return Race(partial(job, frame), partial(plain, frame), finite)


def trends_beside_fixest():
    frame = data()
    peer = fixest_peer.fit(frame, f"fepois(trade ~ rta | {R_THREE_WAY}[t], d)", "~unordered")
    return Race(partial(trends, frame), peer, agree, 3)


def staggered_beside_fixest():
    frame = data()
    return Race(partial(staggered, frame), fixest_peer.fixest(frame, R_STAGGERED), agree, 1)


if __name__ == "__main__":
    races = {
        "Pair trends, against our plain fit": partial(beside_plain, trends),
        "`staggered`, against our plain fit": partial(beside_plain, staggered),
    }
    if fixest_peer.installed():
        races["Pair trends, against fixest"] = trends_beside_fixest
        races["`staggered`, against fixest"] = staggered_beside_fixest
    main(races)
