"""What envelopes are worth, why they are not wider, and how they are taken out."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openadr3.entities.models import Event

import adn_dispatch as adn
from adn_dispatch import plots
from tests.envelopes.nets import GRANTS, TIMES, by_step, street, street_envelopes, widened

SAMPLE = Path(__file__).parents[1] / "formats" / "envelopes_v1.json"


def test_the_table_has_its_columns_and_the_nets_names():
    table = street_envelopes()[1].table
    assert list(table) == ["step", "table", "element", "name", *GRANTS]
    assert table.iloc[3:6, :4].to_numpy().tolist() == [
        [1, "sgen", 1, "roof"],
        [1, "sgen", 7, "barn"],
        [1, "storage", 0, ""],
    ]


def test_the_energy_is_set_against_limits_that_fit_the_hardest_step():
    expected = {"import": [0.5 * (20 + 1.6), 2 * 5, 2 * 8], "export": [0.5 * (16 - 2.4), 2 * 2.8, 2 * 10]}
    energy = street_envelopes()[1].energy
    np.testing.assert_allclose(
        energy.loc[list(expected), ["granted_mwh", "fixed_mwh", "max_mwh"]], list(expected.values()), rtol=1e-3
    )


@pytest.mark.parametrize("fairness", ["proportional", "equal", "total"])
def test_each_step_names_the_limit_that_binds_each_direction(fairness):
    binding = street_envelopes(fairness)[1].binding_limits
    expected = [(step, *each) for step in range(4) for each in (("max_p_mw", "import"), ("min_p_mw", "export"))]
    assert sorted(zip(binding.step, binding.limit, binding.direction, strict=True)) == expected


def test_a_file_keeps_edited_envelopes_whole(tmp_path):
    net, envelopes = street_envelopes()
    wider = widened(envelopes)
    wider.save(tmp_path / "e.json")
    loaded = adn.load_envelopes(tmp_path / "e.json")
    pd.testing.assert_frame_equal(loaded.table, wider.table)
    pd.testing.assert_frame_equal(loaded.binding_limits, wider.binding_limits)
    assert loaded.to_openadr("p") == wider.to_openadr("p") and adn.certify(net, loaded).outcome == "refuted"


def test_the_sample_of_format_1_opens_and_is_proven():
    envelopes = adn.load_envelopes(SAMPLE)
    assert json.loads(SAMPLE.read_text())["format_version"] == 1 and envelopes.fairness == "equal"
    np.testing.assert_allclose(by_step(envelopes)[0], [0.4, 1.2, 2.4], rtol=1e-3)
    assert adn.certify(street()[0], envelopes).holds


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:-9], "cut short"),
        (lambda text: text.replace('"equal"', '"total"'), "edited or damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "Upgrade"),
        (lambda text: text.replace("adn_dispatch envelopes", "adn_dispatch schedule"), "not a file of envelopes"),
    ],
)
def test_a_wrong_file_is_refused(change, words, tmp_path):
    (tmp_path / "e.json").write_text(change(SAMPLE.read_text()))
    with pytest.raises(adn.InputError, match=words):
        adn.load_envelopes(tmp_path / "e.json")


def test_openadr3_reads_the_same_kw_and_times_back_across_a_change_of_the_clocks():
    _, envelopes = street_envelopes()
    events = [Event.from_raw(each) for each in json.loads(json.dumps(envelopes.to_openadr("doe-1")))]
    assert [event.targets for event in events] == [["roof"], ["barn"], ["storage_0"]]
    for place, event in enumerate(events):
        intervals = event.resolved_intervals()
        assert event.program_id == "doe-1" and {each.units for each in event.payload_descriptors} == {"KW"}
        periods = [[time.timestamp() for time in each.interval_period.period] for each in intervals]
        assert periods == [[time.timestamp(), time.timestamp() + 1800] for time in TIMES]
        for number, (kind, column) in enumerate(zip(["import", "export"], GRANTS, strict=True)):
            payloads = [each.payloads[number] for each in intervals]
            assert {each.type.lower() for each in payloads} == {f"{kind}_capacity_limit"}
            np.testing.assert_allclose(
                [float(each.values[0]) for each in payloads], 1e3 * by_step(envelopes, column)[:, place]
            )


def test_a_name_that_two_connections_share_is_no_target():
    net, scenario = street()
    net.sgen["name"] = "roof"
    with pytest.warns(adn.AdnWarning, match="sgen_1, sgen_7, because the name is not unique"):
        events = adn.operating_envelopes(net, scenario).to_openadr("p")
    assert [event["targets"] for event in events] == [["sgen_1"], ["sgen_7"], ["storage_0"]]


@pytest.mark.parametrize("index", [pd.RangeIndex(2), pd.date_range("2025-01-01", periods=2, freq="h")])
def test_openadr_needs_times_with_a_zone_and_a_valid_program(index):
    envelopes = adn.operating_envelopes(street()[0], adn.Scenario(pd.DataFrame({"pv": 1.0}, index), 0, step_hours=1))
    with pytest.raises(adn.InputError, match="times with a zone"):
        envelopes.to_openadr("p")
    with pytest.raises(adn.InputError, match="program_id is 'my program'"):
        envelopes.to_openadr("my program")


def test_the_band_shows_the_grants_and_a_notebook_the_binding_limit():
    net, envelopes = street_envelopes()
    edge = plots.envelope_bands(envelopes, ("sgen", 7)).collections[0].get_paths()[0].vertices[:, 1]
    assert set(edge) == {0, *-by_step(envelopes)[:, 1]}
    assert "ext_grid 0" in " ".join(text.get_text() for text in plots.envelope_map(envelopes).texts)
    report = adn.validate(net, envelopes, samples=8)
    assert "min_p_mw" in envelopes._repr_html_() and "No limit was broken in 8 samples" in report._repr_html_()
    with pytest.raises(adn.InputError, match="such as \\('sgen', 1\\)"):
        plots.envelope_bands(envelopes, ("sgen", 0))
    for plot in (plots.cost_distribution, plots.cost_against_risk):
        with pytest.raises(adn.InputError, match="no cost to plot"):
            plot(report)
