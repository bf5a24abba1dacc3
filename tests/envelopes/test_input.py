"""Wrong columns, wrong arguments, a wrong table, and firm powers that are unsafe."""

import numpy as np
import pandas as pd
import pytest
from pandapower.control import DERController
from pandapower.toolbox import nets_equal

import adn_dispatch as adn
from tests.envelopes.nets import by_step, street, street_envelopes


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("max_export_mw", -1.0, "sgen 7: max_export_mw is out of range"),
        ("max_export_mw", np.inf, "sgen 7: max_export_mw is infinite"),
        ("max_import_mw", "much", "sgen 7: max_import_mw is not a number"),
        ("firm_export_mw", 3.5, "sgen 7: firm_export_mw is above max_export_mw"),
        ("firm_import_mw", 0.1, "sgen 7: firm_import_mw is above max_import_mw"),
    ],
)
def test_a_contradictory_column_is_named(column, value, words):
    net, scenario = street()
    net.sgen.loc[7, column] = value
    with pytest.raises(adn.InputError, match=words):
        adn.operating_envelopes(net, scenario)


def test_an_inverter_with_a_controller_cannot_import():
    net, scenario = street()
    net.sgen.loc[7, ["max_import_mw", "sn_mva"]] = 1.0, 3.0
    DERController(net, [7])
    with pytest.raises(adn.InputError, match="sgen 7: its DERController lets it draw no power"):
        adn.operating_envelopes(net, scenario)


def test_a_net_without_connections_is_refused():
    net, scenario = street()
    net.sgen["max_export_mw"], net.storage["in_service"] = np.nan, False
    with pytest.raises(adn.InputError, match="no flexible connection"):
        adn.operating_envelopes(net, scenario)


def test_the_columns_on_another_table_are_not_honoured():
    net, scenario = street()
    net.line["max_export_mw"] = 1.0
    with pytest.warns(adn.AdnWarning, match="line 0: max_export_mw has no effect on this table"):
        envelopes = adn.operating_envelopes(net, scenario)
    assert adn.certify(net, envelopes).outcome == "undecided"


def test_a_schedule_notes_that_the_columns_mean_nothing_to_it():
    assert any("sgen 1, 7: max_import_mw and max_export_mw" in note for note in adn.run_dispatch(*street()).notes)


def test_wrong_arguments_are_named_together():
    with pytest.raises(adn.InputError, match=r"(?s)fairness is 'fair'.*phases is 2"):
        adn.operating_envelopes(*street(), "fair", phases=2)
    net, envelopes = street_envelopes()
    for check in (adn.validate, adn.certify):
        with pytest.raises(adn.InputError, match="envelopes have no recourse"):
            check(net, envelopes, recourse="optimal")


def test_the_callers_net_stays_as_it_is_and_progress_ends_at_the_steps():
    (net, scenario), calls = street(), []
    adn.operating_envelopes(net, scenario, progress=lambda *call: calls.append(call))
    assert nets_equal(net, street()[0]) and calls[-1] == (4, 4)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda table: table.iloc[1:], "has no row for sgen 1 at step 0"),
        (lambda table: pd.concat([table, table.tail(1)]), "several rows for storage 0 at step 3"),
        (lambda table: table.replace({"element": {7: 8}}), "a row for sgen 8 at step 0"),
        (lambda table: table.assign(export_mw=-table.export_mw), "negative or not finite for sgen 1 at step 0"),
        (lambda table: table.assign(import_mw=None), "negative or not finite"),
        (lambda table: table.drop(columns="step"), "no column step"),
        (lambda table: None, "is a NoneType"),
    ],
)
def test_a_wrongly_edited_table_is_refused(edit, words):
    net, envelopes = street_envelopes()
    envelopes.table = edit(envelopes.table)
    with pytest.raises(adn.InputError, match=words):
        adn.certify(net, envelopes)


def test_the_rows_may_have_any_order():
    net, envelopes = street_envelopes()
    envelopes.table = envelopes.table[::-1]
    assert adn.certify(net, envelopes).holds


def test_unsafe_firm_powers_name_the_limit_the_step_and_the_connections_that_matter():
    net, scenario = street()
    net.sgen["firm_export_mw"], net.storage["firm_import_mw"] = [np.nan, 0.01, 3.0], 1.0
    with pytest.raises(adn.InfeasibleError) as raised:
        adn.operating_envelopes(net, scenario)
    assert "min_p_mw of ext_grid 0, at step 2: missed by up to 0.21 " in str(raised.value)
    assert "due to firm_export_mw of sgen 7." in str(raised.value)
    assert raised.value.violations[["step", "limit"]].to_numpy().tolist() == [[2, "min_p_mw"]]


def test_a_net_that_fails_by_itself_blames_no_connection():
    net, scenario = street()
    net.sgen["p_mw"], net.sgen["firm_export_mw"] = [5.0, 0, 0], [np.nan, 0.01, 0.01]
    with pytest.raises(adn.InfeasibleError, match="It fails even if no connection has any power"):
        adn.operating_envelopes(net, scenario)


def test_firm_powers_that_fill_the_room_are_granted_and_nothing_more():
    net, scenario = street()
    net.sgen.loc[7, "firm_export_mw"] = 2.8
    np.testing.assert_allclose(by_step(adn.operating_envelopes(net, scenario))[2], [0, 2.8, 0], atol=1e-4)
