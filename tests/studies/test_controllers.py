"""Controllers from a study file."""

import pandapower as pp
import pytest

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.controllers.settings import settings_of
from adn_dispatch.reporting.inventory import inventory
from tests.controlled_nets import controlled_net

HEAD = """format_version = 1
scenario = { profiles = "day.csv", price = 80, step_hours = 1 }
[net]
file = "net.json"
[[net.controller]]
"""
Q_OF_V = 'q_model = { kind = "QModelQVCurve", vm_points_pu = [0.97, 1.03], q_points_pu = [0.3, -0.3] }'


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    pp.to_json(controlled_net(0, "parallel", tap=None), str(folder / "net.json"))
    (folder / "day.csv").write_text("load,pv\n0.5,1\n")

    def load(text):
        (folder / "study.toml").write_text(HEAD + text)
        return adn.load_study(folder / "study.toml")

    return load


def test_a_study_adds_controllers_and_check_shows_them(study):
    net, scenario = study(
        'kind = "DiscreteTapControl"\nvm_lower_pu = 1\nvm_upper_pu = 1.02\n'
        f'[[net.controller]]\nkind = "DERController"\nindex = 1\nsaturate_sn_mva = 2\n{Q_OF_V}'
    )
    assert [settings_of(each)["element_index"] for each in net.controller.object] == [0, 1, [1]]
    (listing,) = [
        each for each in inventory("", read_case(net, scenario), "dro").listings if each.title == "Controllers"
    ]
    assert listing.rows == [
        ["DiscreteTapControl", "trafo 0, 1", "1 to 1.02 pu at lv"],
        ["DERController", "sgen 1", "QModelQVCurve, saturating"],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kind = "DiscreteTapControl"\nvm_lower_pu = 1', r"controller\[1\].vm_upper_pu is missing"),
        ('kind = "ContinuousTapControl"\nvm_set_pu = 1\nq_prio = true', "q_prio does not apply"),
        ('kind = "DERController"\nq_model = { kind = "QModelQV" }', "QModelQVCurve"),
        ('kind = "DERController"\nq_model = { kind = "QModelCosphiP", cosphi = 2 }', "pandapower refuses it"),
    ],
)
def test_a_wrong_controller_is_named(study, text, message):
    with pytest.raises(adn.InputError, match=message):
        study(text)
