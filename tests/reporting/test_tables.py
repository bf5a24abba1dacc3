"""The CSV files and the workbook."""

import csv
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.reporting import spreadsheets, wording
from adn_dispatch.reporting.backtest_summary import backtest_summary, backtest_totals
from adn_dispatch.reporting.margins import limit_table
from tests.cases import hand_case
from tests.cli.test_cli import NAMES, named_run
from tests.reporting.test_plots import backtest_table


def test_csv_keeps_each_name_whole_behind_a_word():
    out, *_ = named_run()
    labels = [f"bus {index}: {name}" for index, name in enumerate(NAMES)]
    assert pd.read_csv(out / "res_bus.vm_pu.csv").columns.tolist() == ["step", *labels]
    assert pd.read_csv(out / "limits.csv").label[:5].tolist() == labels
    assert (out / "limits.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize("separator", ",;")
def test_no_csv_cell_is_a_formula(separator):
    cells = []
    for path in named_run()[0].glob("*.csv"):
        cells += [
            cell for row in csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=separator) for cell in row
        ]
    assert any("1+1" in cell for cell in cells)
    assert not [cell for cell in cells if re.match(r"\s*([=+@]|-\D)", cell)]


@pytest.mark.slow
def test_the_workbook_holds_every_table_with_names_as_text():
    out, *_ = named_run()
    book = openpyxl.load_workbook(out / "tables.xlsx")
    assert set(book.sheetnames) == {path.stem for path in out.glob("*.csv")}
    names = book["limits"]["C"][1:6]
    assert [(cell.value, cell.data_type, cell.number_format) for cell in names] == [(name, "s", "@") for name in NAMES]
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    pd.testing.assert_frame_equal(
        pd.read_excel(out / "tables.xlsx", "samples"), pd.read_csv(out / "samples.csv"), check_dtype=False
    )


def test_the_tables_hold_the_schedule_s_values():
    out, *_ = named_run()
    schedule = adn.load_schedule(out / "schedule.json")
    for key in ("res_bus.vm_pu", "res_sgen.p_mw", "storage.soc_percent"):
        np.testing.assert_allclose(pd.read_csv(out / f"{key}.csv", index_col="step"), schedule.output[key], atol=1e-12)
    costs = pd.read_csv(out / "costs.csv", index_col="item")
    np.testing.assert_allclose(costs.drop("total").sum(), costs.loc["total"])
    assert costs.scheduled["total"] == pytest.approx(schedule.cost)


def test_the_workbook_takes_time_zones_gaps_and_oversize_tables(tmp_path):
    table = pd.DataFrame({"time": pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin")})
    large = pd.DataFrame({"x": np.zeros(spreadsheets.MAX_SHEET_CELLS + 1)})
    spreadsheets.write_workbook(tmp_path / "a.xlsx", {"a": table.assign(x=[np.nan, np.inf, 1]), "large": large})
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert list(book["a"].values)[2:] == [("2024-10-27 02:00:00+02:00", None), ("2024-10-27 02:00:00+01:00", 1)]
    assert "large.csv" in book["large"]["A1"].value


@pytest.mark.parametrize(
    ("alpha", "recourse", "status"), [(0.05, "rule", "free"), (0.3, "rule", "binding"), (0.3, "none", "broken")]
)
def test_a_limit_s_status(alpha, recourse, status):
    net, scenario = hand_case(alpha)
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 1.0  # met exactly, but it restrains nothing
    table = limit_table(adn.validate(net, adn.run_dispatch(net, scenario), samples=64, recourse=recourse))
    export = table.limit == "min_p_mw"
    assert table.status[export].item() == status and set(table.status[~export]) == {"free"}
    edge = -2.2 if status == "binding" else -2 * (1 + alpha)
    assert table.worst_at_range_edge[export].item() == pytest.approx(edge, abs=1e-4)


def test_backtest_costs_count_only_days_that_every_method_priced():
    table = backtest_table(4)
    table.loc[0, "cost"] = np.nan
    totals = backtest_totals(table).set_index("method")
    assert totals.cost.to_dict() == pytest.approx(
        table[table.day > table.day[0]].groupby("method").cost.sum().to_dict()
    )
    assert "the costs cover the 3" in dict(backtest_summary("x", table, []).facts)["Days"]


def test_rare_events_are_not_rounded_away():
    shares = [0, 1e-6, 0.0004, 0.362, 0.99996, 1]
    assert list(map(wording.percent, shares)) == ["0 %", "0.00010 %", "0.040 %", "36.2 %", "99.9960 %", "100 %"]
    assert wording.money(-1e-9) == "0.00"
