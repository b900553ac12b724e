"""Start two chains of the preset in opposite time-invariant classes, and compare their answers.

python benchmarks/svmvar_classes.py ARCHIVE [SWEEPS]
"""

import sys
import time

import numpy as np
import pandas as pd
from options import TINY_SVMVAR, parser
from threadpoolctl import threadpool_limits

from macrovol.models.svmvar.assessment import WIDEST_GAP
from macrovol.studies import make_plan


def main(archive: str, sweeps: int, tiny: bool) -> None:
    changes = {"model.classification": "time-invariant"} | (TINY_SVMVAR if tiny else {})
    plan = make_plan("macro-financial-uncertainty", archive, True, None, changes, True)
    (run,) = plan.runs.values()
    model, warmup, columns = run.model.build(run.data), run.sampler.warmup, {}
    for macro, name in enumerate(["financial", "macro"]):
        rng, began, classes = np.random.default_rng(macro), time.perf_counter(), []
        state = model.start(rng)
        state["macro"][model.prior.unclassified] = macro
        for sweep in range(warmup + (3 if tiny else sweeps)):
            model.advance(rng, state, sweep < warmup)
            classes.append(model.record(state)["is_macro"])
        columns[f"from {name}"] = np.mean(classes[warmup:], axis=0)
        columns[f"its switches ({name})"] = (
            np.diff(classes[warmup:], axis=0).astype(bool).sum(axis=0)
        )
        print(f"The chain from {name} took {time.perf_counter() - began:.0f} s.", file=sys.stderr)
    table = pd.DataFrame(columns, model.coords["unclassified"])
    print("Probabilities of the macro class:", table.round(3).to_string(), sep="\n")
    gap = (table["from macro"] - table["from financial"]).abs().max()
    print(f"The widest gap is {gap:.3f}. Target: at most {WIDEST_GAP}.")


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("archive")
    reader.add_argument("sweeps", nargs="?", type=int, default=2000)
    with threadpool_limits(1):
        main(**vars(reader.parse_args()))
