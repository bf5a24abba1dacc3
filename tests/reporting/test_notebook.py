"""What a notebook shows, and the progress that it can draw."""

import pytest

import adn_dispatch as adn
from tests.cases import hand_case


def test_a_schedule_and_a_report_display_as_short_escaped_summaries():
    net, scenario = hand_case()
    net.ext_grid["name"] = "<b>grid"
    calls = []
    schedule = adn.run_dispatch(net, scenario, progress=lambda *call: calls.append(call))
    done, total = zip(*calls, strict=True)
    assert len(calls) >= 2 and sorted(done) == list(done) and done[0] == 0 and set(total) == {done[-1]}

    shown = schedule._repr_html_()
    assert f"The worst expected cost is {schedule.cost:,.2f}." in shown and "min_p_mw" in shown
    assert "&lt;b&gt;grid" in shown and "<b>" not in shown
    report = adn.validate(net, schedule, samples=100, recourse="none")
    assert (
        f"Limits were broken in {report.samples.violated.sum()} of 100 samples without recourse."
        in report._repr_html_()
    )


def test_progress_must_be_callable():
    with pytest.raises(adn.InputError, match="progress"):
        adn.run_dispatch(*hand_case(), progress=True)
