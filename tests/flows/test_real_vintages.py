"""The monitor preset's data checks on real vintages, which need no sampling."""

import pytest

from macrovol.flows.refresh.gate import reason_to_hold
from macrovol.storage.store import Store
from support.runs import plan_of

pytestmark = pytest.mark.slow

VINTAGES = [
    "2016-05",
    "2020-03",
    "2020-04",
    "2020-05",
    "2020-06",
    "2025-10",
    "2025-11",
    "2025-12",
    "2026-01",
    "2026-02",
]


def test_renames_ragged_ends_and_the_gap_of_october_2025_are_not_held(real_data, tmp_path):
    before = None
    for vintage in VINTAGES:
        plan = plan_of("uncertainty-monitor", data=real_data, vintage=vintage)
        assert reason_to_hold(plan, Store(tmp_path), {}, before) is None
        data = plan.runs[plan.baseline].data
        assert data.attrs["vintages"] == {"fred-md": vintage}
        assert f"{data.indexes['time'][-1]:%Y-%m}" < vintage
        before = plan
    assert data["y"].sel(time="2025-10-01", series="CPIMEDSL").isnull()
