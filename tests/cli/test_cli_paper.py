"""The paper's cone and Benders decomposition, and the proven bound, from a study, by flag and in the experiments."""

import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.convex.benders import BendersProgram
from adn_dispatch.scheduling.model.cone_network import ConeNetwork
from tests.cases import hand_case
from tests.cli.test_cli import cli, words, write_study

pytestmark = pytest.mark.slow

PAPER = {"formulation": "cone", "decomposition": "benders"}


@pytest.fixture
def used(monkeypatch):
    """The classes that took part in a solve."""
    classes = set()
    for own, name in ((ConeNetwork, "add_flow"), (BendersProgram, "minimise")):

        def spy(self, *given, method=getattr(own, name)):  # noqa: B008
            classes.add(type(self))
            return method(self, *given)

        monkeypatch.setattr(own, name, spy)
    return classes


def test_flags_reach_the_schedule_and_the_summary(tmp_path):
    flags = "--method", "robust", "--formulation", "cone", "--decomposition", "benders", "--proven-bound"
    result = cli("run", write_study(tmp_path, *hand_case()), *flags, "--samples", 20, "--out", tmp_path / "out")
    assert "Proven bound" in words(result.stdout)
    assert "The cones are tight" in words(result.stdout)
    assert "The cones are tight" in (tmp_path / "out" / "report.html").read_text()
    schedule = adn.load_schedule(tmp_path / "out" / "schedule.json")
    assert vars(schedule._plan.options).items() >= PAPER.items()
    assert len(pd.read_csv(tmp_path / "out" / "bounds_by_iteration.csv")) == len(schedule.bounds_by_iteration)


def test_a_study_s_options_show_in_check_and_reach_compare(tmp_path, used):
    study = write_study(tmp_path, *hand_case())
    options = '\n[dispatch]\nmethod = "robust"\nformulation = "cone"\ndecomposition = "benders"\n'
    study.write_text(study.read_text() + options)
    listing = words(cli("check", study).stdout)
    assert "Formulation the second-order-cone branch flow" in listing
    assert "Decomposition Benders" in listing
    assert cli("compare", study, "--method", "robust", "--alpha", 0.1, "--samples", 10, "--workers", 1).exit_code == 0
    assert used == {ConeNetwork, BendersProgram}


def test_a_backtest_takes_them_and_tells_their_days_apart(tmp_path, used):
    forecast = pd.DataFrame({"pv": [0.8, 1.0]}, pd.date_range("2024-05-01", periods=2, freq="12h"))
    day = {"forecast": forecast, "actual": forecast, "price": 100, "start": "2024-05-01", "store": tmp_path}
    robust = {"method": "robust", "errors": adn.BetaErrors(0.3)}
    table = adn.backtest(hand_case()[0], **day, methods={"robust": robust | PAPER}, workers=1)
    assert table.status.tolist() == ["scheduled"]
    assert used == {ConeNetwork, BendersProgram}
    with pytest.raises(adn.InputError, match="robust"):
        adn.backtest(hand_case()[0], **day, methods={"robust": robust}, workers=1)
