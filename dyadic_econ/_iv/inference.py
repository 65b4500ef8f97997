"""The Inference of two-stage least squares, which adds the first stages' tests to the usual one."""

from dataclasses import dataclass, replace

import pandas as pd

from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference, infer, usual_inference
from dyadic_econ._inference.request import Request
from dyadic_econ._iv.estimator import IVEstimate
from dyadic_econ._iv.stages import Stage
from dyadic_econ._iv.strength import assess
from dyadic_econ._util.messages import silence
from dyadic_econ._util.saved import saved, state_of
from dyadic_econ._util.typing import Floats


@saved("iv inference")
@dataclass(frozen=True, eq=False, kw_only=True)
class IVInference(Inference[IVEstimate]):
    first_stage: pd.DataFrame  # the table from strength.py


@infer.register
def _with_first_stages(estimate: IVEstimate, request: Request, use_t: bool | None) -> IVInference:
    inference, schema = usual_inference(estimate, request, use_t), estimate.schema

    def quietly(stage: Stage) -> Inference[IndexEstimate]:
        with silence():  # the second stage has given the same warnings
            return usual_inference(stage.estimate(), request, use_t)

    stages = {name: quietly(stage) for name, stage in estimate.stages.items()}
    first = next(iter(stages.values())).estimate
    used = [name for name in schema.instruments if name in first.names]

    def of_sum(weights: Floats) -> Inference[IndexEstimate]:
        y = estimate.design.x[:, [schema.names.index(name) for name in stages]] @ weights
        return quietly(Stage.of(first.design.with_outcome(y)))

    table, notes = assess(stages, used, of_sum, inference.covariance.clusters)
    announce(notes)
    notes = [*inference.notes, Note(f"Instruments: {', '.join(used)}."), *notes]
    return IVInference(**state_of(replace(inference, notes=notes)), first_stage=table)
