"""Time the solution of the preset's multi-sector models. The target for each is 3 seconds.

python benchmarks/economy.py ARCHIVE
"""

import time

from options import parser
from threadpoolctl import threadpool_limits

from macrovol.models.multisector.results import solved
from macrovol.models.multisector.settings import MultisectorSettings
from macrovol.studies import make_plan


def main(archive: str, tiny: bool) -> None:
    overrides = {"model.form": "static"} if tiny else {}
    for run in make_plan("multisector", archive, True, None, overrides, tiny).runs.values():
        assert isinstance(run.model, MultisectorSettings)
        began = time.process_time()
        solved(run.model, run.data)
        print(
            f"{run.label}: {run.data.sizes['sector']} sectors, {time.process_time() - began:.2f} s"
        )


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("archive")
    with threadpool_limits(1):
        main(**vars(reader.parse_args()))
