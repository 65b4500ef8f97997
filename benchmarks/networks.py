"""The test of a network and the variance components, beside our own fit from the formula."""

from functools import partial

import numpy as np
import pandas as pd

import dyadic_econ as de

from harness import HMR, TWO_WAY, Race, agree, answers, finite, gravity, main, real

LAZEGA = "advice ~ same_status + same_gender + same_office + diff_tenure + diff_age"
WAGES = "wage ~ sender(worker) + receiver(firm)"


def lawyers():
    """The formula and the data of Lazega's lawyers, or a simulated network of that size."""
    if (frame := real("lazega.csv.gz")) is None:
        return f"trade ~ {' + '.join(HMR[:5])} + {TWO_WAY}", gravity(71, 5, -1.5)
    return f"{LAZEGA} + sender(sender) + receiver(receiver)", frame


def jobs(workers, firms, years, moves, rng):
    """Firms of uneven size, sorting, and noise that is larger in small firms. Few workers move."""
    size, premium = rng.lognormal(0, 1, firms), rng.normal(0, 0.2, firms)
    firm = rng.choice(firms, (workers, years), p=size / size.sum())
    for year in range(1, years):
        firm[:, year] = np.where(rng.random(workers) < moves, firm[:, year], firm[:, year - 1])
    skill = rng.normal(0, 0.4, workers) + premium[firm].mean(axis=1)
    worker, firm = np.arange(workers).repeat(years), firm.ravel()
    frame = pd.DataFrame({"worker": worker, "firm": firm, "skill": skill[worker]})
    frame = frame.assign(premium=premium[firm], noise=0.25 * size[firm] ** -0.3)
    frame["wage"] = frame["skill"] + frame["premium"] + frame["noise"] * rng.normal(size=len(frame))
    return frame[de.connected(frame, "worker", "firm", True, leave_out=True)]


def test():
    formula, frame = lawyers()

    def fit():
        return de.logit(formula, frame).fit()

    return Race(lambda: fit().network_test(seed=0), lambda: answers(fit()), finite)


def components(workers, firms):
    frame = jobs(workers, firms, 8, 0.1, np.random.default_rng(0))

    def fit():
        return de.ols(WAGES, frame, bipartite=True).fit()

    def check(found, plain):
        finite(found["estimate"])
        if firms <= 5_000:
            agree(found["estimate"], fit().variance_components()["estimate"], 0.01)

    return Race(
        lambda: fit().variance_components(draws=200, seed=0), lambda: answers(fit()), check, 1
    )


if __name__ == "__main__":
    main(
        {
            "`network_test`, 999 draws on 71 nodes": test,
            "`variance_components`, 400,000 rows and 5,000 firms": partial(
                components, 50_000, 5_000
            ),
            "The same, 1.6 million rows and 20,000 firms": partial(components, 200_000, 20_000),
        }
    )
