"""The saved format: the name of every kind of record, and its fields.

A record is a dict whose entry "@" holds its name. Its other entries are the fields below, whose
values are arrays, plain values, lists, tuples, dicts and other records. The writer and the reader
both check each record against this table.

Users' files depend on every name here. To change a released record, raise FORMAT, and add a step
to _legacy that turns the old record into the new one.
"""

from collections.abc import Collection

from dyadic_econ._util.messages import listing

FORMAT = 3


class Record:
    """The fields of one kind of record, as names with spaces between them.

    Parameters
    ----------
    fields : str
        Those that every such record has.
    optional : str
        Those that it has only if they were set or computed before it was saved.
    user_attributes : bool
        Whether users may set attributes of their own on the object, which are saved beside these.
    """

    def __init__(
        self,
        fields: str = "",
        optional: str = "",
        user_attributes: bool = False,
    ) -> None:
        self.fields = frozenset(fields.split())
        self.optional = frozenset(optional.split())
        self.user_attributes = user_attributes

    def mismatch(self, names: Collection[str], is_subclass: bool = False) -> str:
        """Say how these names differ from the fields, or give "". A subclass may add its own."""
        problems = []
        if missing := self.fields.difference(names):
            problems.append(f"lacks {listing(sorted(missing))}")
        unknown = set(names) - self.fields - self.optional
        if unknown and not (self.user_attributes or is_subclass):
            problems.append(f"has the unknown {listing(sorted(unknown))}")
        return " and ".join(problems)


# The fields that several records share.
ESTIMATOR = "title tol maxiter"
INDEX_ESTIMATOR = f"{ESTIMATOR} family correction correction_kwds true_counts constraints n_jobs"
ESTIMATE = (
    "estimator schema names params converged nobs df_resid dropped omitted notes nodes rows "
    "iterations df_model k_constant inverse_information dispersion scale statistics"
)
INDEX_ESTIMATE = f"{ESTIMATE} family params_uncorrected bias_correction n_constraints"
ROWS = "design kept influence"
INDEX_ROWS = f"{ROWS} fit point constraints lagged"
INFERENCE = (
    "estimate cov_type cov_kwds label small_sample use_t asked_t matrix df counts notes bound "
    "adjusted"
)
MODEL = Record("estimator schema names k_constant data attributes")
RESULTS = Record("model inference attributes")

SCHEMA: dict[str, Record] = {
    # Python's and NumPy's objects (records.py)
    "class": Record("name"),
    "dict": Record("keys values"),
    "frozenset": Record("items"),
    "module": Record("name"),
    "objects": Record("items shape"),
    "set": Record("items"),
    "slice": Record("bounds"),
    "warning": Record("name"),
    # The user's own objects (records.py)
    "foreign": Record("text python format bytes"),  # format is that of any records in the bytes
    "lost": Record("text reason"),
    "subclass": Record("cls base state"),
    # pandas' objects (frames.py)
    "categories": Record("codes categories ordered"),
    "column": Record("items dtype"),
    "frame": Record("data index columns"),
    "gap": Record("time"),
    "index": Record("data name"),
    "interval": Record("left right closed"),
    "masked": Record("data gaps"),
    "nested index": Record("levels codes names"),
    "periods": Record("ordinals frequency"),
    "range index": Record("bounds name"),
    "scalar": Record("array"),
    "series": Record("data index name"),
    "text": Record("codes words nullable"),
    "times": Record("utc zone"),
    # Data, and the design made from them
    "connectivity": Record("_nodes _w", optional="eigenvalues", user_attributes=True),
    "design": Record(
        "schema source rows y x weights offset layout ends dropped notes traits weighting limit "
        "instruments"
    ),
    "effect": Record("term labels unordered"),
    "effect set": Record("kind slots levels"),
    "ends": Record("first second labels directed bipartite"),
    "layout": Record("codes sets"),
    "schema": Record(
        "formula outcome names structure effects recipe offset weighted row_notes "
        "population_columns exposure offset_terms endogenous instruments precision_column "
        "first_stage slopes slope_variables"
    ),
    "absorbed slopes": Record("effects sets columns"),
    "slope set": Record("levels term owner centre scale"),
    "sloped layout": Record("codes sets slopes slope_codes values"),
    "source": Record("frame chosen everything"),
    "traits": Record("rounding priority"),
    "variable": Record("kind categories ordered"),
    # A formula's recipe
    "effect term": Record("role ends by slope"),
    "expression": Record("text bare"),
    "indicators": Record(
        "codes levels contrasts spans_intercept listed text times references names"
    ),
    "levels": Record("codes levels contrasts spans_intercept listed text"),
    "memory": Record("learned levels guessed rows labels witness"),
    "numbers": Record("named redundant"),
    "recipe": Record("formula scope variables outside memories terms bases"),
    "scope": Record("objects"),
    "staggered recipe": Record("formula scope variables outside memories terms bases cells"),
    "cells": Record("cohorts control cohort period reference"),
    "cohorts": Record("treatment time periods clock units start"),
    "structure": Record("effects ends directed slopes"),
    "tenth power": Record(),
    "term": Record("name factors scale"),
    # Families
    "custom family": Record("given name extra_names positive extras units start", optional="scale"),
    "gaussian family": Record(optional="scale"),
    "logit family": Record(optional="scale"),
    "negative binomial family": Record(optional="scale extras"),
    "normal family": Record("extras censored precision", optional="scale"),
    "poisson family": Record(optional="scale"),
    "probit family": Record(optional="scale"),
    "quasi family": Record("peer name power dispersed is_log exponent", optional="scale"),
    "threshold family": Record("peer", optional="scale"),
    # Fits
    "absorbed fit": Record("whole rows status limits columns omitted point converged iterations"),
    "coefficients": Record("beta alpha"),
    "conditional fit": Record(
        "beta columns omitted influence information loglike converged iterations n_informative "
        "n_separated tiers tie"
    ),
    "constraints": Record("rows values columns mix"),
    "instrumented fit": Record(
        "whole rows status limits columns omitted point converged iterations unexplained"
    ),
    "moment fit": Record(
        "beta columns omitted influence information loglike converged iterations n_separated"
    ),
    "network": Record("w cells rule"),
    "network predictor": Record("plain network lam beta places direct log_flows"),
    "note": Record("text category"),
    "pairwise fit": Record(
        "beta columns omitted influence information loglike converged iterations"
    ),
    "point": Record("beta alpha eta"),
    "predictor": Record("estimate limits whole kept"),
    "problem": Record("family y x layout weights offset traits weighting"),
    "span": Record("probes noise"),
    "threshold fit": Record(
        "failure stalled columns omitted beta kept df_resid n_informative inverse_information plain"
    ),
    "weighting": Record("copies sampling"),
    # Covariances
    "adjusted scores": Record("s alone"),
    "clustered rows": Record("groupings overlap"),
    "covariance": Record(
        "name label dependence factor psd clusters for_effects options notes cautions "
        "effects_label rows small_sample floored observed"
    ),
    "groups": Record("codes size"),
    "halved sums": Record("groupings overlap taken"),
    "independent rows": Record("copies"),
    "lagged rows": Record("periods times maxlags"),
    "multiway rows": Record("groupings overlap added subtracted"),
    "nearby rows": Record("distance ends kernel norm bandwidth"),
    # What the tools return
    "band": Record("frame critical_value alpha _label _xlabel _ylabel _notes _df"),
    "counterfactual": Record(
        "_thresholds _outcome _method _least _value _bse _df _nobs _unchanged _below "
        "_at_or_below _joint _least_variance _notes",
        user_attributes=True,
    ),
    "economy": Record("flows theta supply_elasticity proportional log_productivity"),
    "fits": Record("_results _names failed", user_attributes=True),
    "general equilibrium": Record(
        "nodes flows _worlds _shock _slopes _prices _labels _facts _cautions", user_attributes=True
    ),
    "likelihood ratio": Record("statistic pvalue df"),
    "marginal effects": Record(
        "margeff margeff_cov names margeff_options _outcome _notes df _facts"
    ),
    "park test": Record("coef bse null df _title _name _notes"),
    "prediction": Record("linpred linpred_se df row_labels _family _noise"),
    "specification test": Record("coef bse null df _title _name _notes"),
    "elasticities": Record("theta bse df"),
    "input output": Record("intermediate value_added final", user_attributes=True),
    "sector economy": Record("flows tariff theta inputs labour final value_added"),
    "sector world": Record("economy labels sectors period cells new_tariff balanced"),
    "tariff equilibrium": Record(
        "nodes sectors flows _worlds _shock _uncertain _prices _labels _baselines _facts _cautions",
        user_attributes=True,
    ),
    "uncertain tariffs": Record("elasticities slopes tariff_slope"),
    "uncertain slopes": Record("shift covariance df names"),
    "world": Record("economy labels period cells"),
    # Estimators
    "glm estimator": Record(INDEX_ESTIMATOR),
    "index estimator": Record(INDEX_ESTIMATOR),
    "iv estimator": Record(INDEX_ESTIMATOR),
    "negative binomial estimator": Record(INDEX_ESTIMATOR),
    "network estimator": Record(f"{INDEX_ESTIMATOR} connectivity lags fill"),
    "pairwise gmm estimator": Record(f"{ESTIMATOR} moments"),
    "pairwise logit estimator": Record(ESTIMATOR),
    "pairwise ols estimator": Record(ESTIMATOR),
    "path estimator": Record(f"{ESTIMATOR} link thresholds quantiles method n_jobs"),
    "ppml estimator": Record(INDEX_ESTIMATOR),
    "staggered estimator": Record(f"{INDEX_ESTIMATOR} cells"),
    "tobit estimator": Record(INDEX_ESTIMATOR),
    # Estimates, and what they hold for each row
    "first stage": Record("design fit"),
    "index estimate": Record(INDEX_ESTIMATE),
    "index rows": Record(INDEX_ROWS),
    "iv estimate": Record(INDEX_ESTIMATE),
    "iv rows": Record(f"{INDEX_ROWS} stages"),
    "network estimate": Record(f"{INDEX_ESTIMATE} network lam lags on_boundary spilling"),
    "network rows": Record(f"{INDEX_ROWS} given base x matrices"),
    "pairwise estimate": Record(f"{ESTIMATE} n_quadruples n_informative objective"),
    "pairwise rows": Record(f"{ROWS} fit"),
    "path estimate": Record(f"{ESTIMATE} grid"),
    "path rows": Record(f"{ROWS} levels"),
    "staggered estimate": Record(f"{INDEX_ESTIMATE} cells cell_sizes"),
    # Inferences
    "inference": Record(INFERENCE),
    "iv inference": Record(f"{INFERENCE} first_stage"),
    "path inference": Record(f"{INFERENCE} adjusted_scores adjusted_influence"),
    "staggered inference": Record(f"{INFERENCE} errors"),
    "errors of averages": Record("matrix counts"),
    # Models. Their attributes are those that the user set.
    "model data": Record("given design kept fit generated"),
    "distribution model": MODEL,
    "glm model": MODEL,
    "iv model": MODEL,
    "logit model": MODEL,
    "negative binomial model": MODEL,
    "network model": MODEL,
    "ols model": MODEL,
    "pairwise gmm model": MODEL,
    "pairwise logit model": MODEL,
    "pairwise ols model": MODEL,
    "ppml model": MODEL,
    "probit model": MODEL,
    "staggered model": MODEL,
    "tobit model": MODEL,
    # Results
    "labelled paths": Record("results"),
    "labelled results": Record("results"),
    "absorbed results": RESULTS,
    "distribution results": RESULTS,
    "iv results": RESULTS,
    "network results": RESULTS,
    "ols results": RESULTS,
    "pairwise results": RESULTS,
    "ppml results": RESULTS,
    "staggered results": RESULTS,
    "tobit results": RESULTS,
}
