"""Short days of the nets that validation/real_nets.py runs in full."""

import pytest

from validation.real_cases import CASES
from validation.real_nets import examine, passes

pytestmark = pytest.mark.slow

SHORT = {
    "cigre_mv": {"hours": slice(17, 21)},
    "cigre_mv_rings": {"hours": slice(17, 21)},
    "mv_oberrhein": {"hours": slice(18, 20)},
    "1-LV-rural1--2-sw": {"rows": slice(44, 60, 4)},
    "1-MV-rural--2-sw": {"rows": slice(48, 56, 4)},
}


@pytest.mark.parametrize("name", CASES)
def test_the_schedule_holds_where_limits_bind_and_agrees_with_runpp(name):
    row = examine(*CASES[name](**SHORT[name]), samples=1000)
    assert passes(row), row
