"""`run` and `validate`, and what all commands share: exit codes, JSON and the folder of `--out`."""

import copy
import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from inspect import signature
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from typer.testing import CliRunner

import adn_dispatch as adn
from adn_dispatch.choices import ENGINES, RECOURSES, RULES
from adn_dispatch.cli import options
from adn_dispatch.cli.commands import app
from adn_dispatch.scheduling.methods.registry import DECOMPOSITIONS, STAGES
from adn_dispatch.scheduling.model.convex_program import FORMULATIONS
from tests.cases import hand_case, small_feeder

NAMES = ["=1+1", "007", "1-2", "1e5", "Zürich 变电站"]
MARKUP = "<img src=x onerror=alert(1)> [/b] $\\oops{$"
# Before click 8.2, the runner mixes stderr into stdout unless it is told not to.
_STREAMS_APART = {"mix_stderr": False} if "mix_stderr" in signature(CliRunner).parameters else {}
_parsed_net = cache(pp.from_json_string)  # parsing takes longer than a whole run on these nets


def cli(*arguments, **environment):
    with patch.object(pp, "from_json_string", lambda text: copy.deepcopy(_parsed_net(text))):
        return CliRunner(**_STREAMS_APART).invoke(
            app, list(map(str, arguments)), env=environment, catch_exceptions=False
        )


def words(text):
    return " ".join(text.split())


def strict_json(result):
    return json.loads(result.stdout, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def write_study(folder, net, scenario, rest="[errors]\nalpha = 0.3\n[validation]\nsamples = 200\n", name=None):
    folder.mkdir(exist_ok=True)
    pp.to_json(net, str(folder / "net.json"))
    scenario.profiles.to_csv(folder / "profiles.csv", index=False)
    (folder / "study.toml").write_text(
        f"format_version = 1\nname = {json.dumps(name or 'study')}\n[net]\nfile = 'net.json'\n"
        f"[scenario]\nprofiles = 'profiles.csv'\nprice = {scenario.price.tolist()}\n"
        f"step_hours = {scenario.step_hours}\nloss_cost_per_mwh = {scenario.loss_cost_per_mwh}\n{rest}",
        encoding="utf-8",
    )
    return folder / "study.toml"


def history_study(folder, rest=""):
    """The hand case in steps of 12 hours, with 12 days of history."""
    net, _ = hand_case()
    time = pd.date_range("2024-05-01", periods=24, freq="12h", name="time")
    forecast = pd.DataFrame({"pv": np.tile([0.6, 1.0], 12)}, time)
    forecast.to_csv(folder / "forecast.csv")
    (forecast * np.random.default_rng(0).uniform(0.7, 1.3, forecast.shape)).to_csv(folder / "actual.csv")
    files = "forecast = 'forecast.csv'\nactual = 'actual.csv'\n"
    sections = f"[errors]\nmodel = 'history'\n{files}[backtest]\n{files}start = 2024-05-10\nend = 2024-05-12\n"
    scenario = adn.Scenario(forecast[:2].reset_index(drop=True), 100, step_hours=12)
    return write_study(folder, net, scenario, sections + "[validation]\nsamples = 64\n" + rest)


@cache
def named_run():
    """One `run --out` that finds violations, on a net with awkward names: its folder and its result."""
    keep = tempfile.TemporaryDirectory()
    net, scenario = small_feeder()
    net.bus["name"], net.sgen["name"], net.storage["name"] = NAMES, MARKUP, MARKUP
    net.line["name"] = ["@SUM(A1)", "a;=1+1;", "two\nlines\x07", MARKUP]
    study = write_study(Path(keep.name), net, scenario, name=MARKUP)
    out = study.parent / "out"
    return out, cli("run", study, "--recourse", "none", "--out", out), keep


@pytest.fixture
def hand(tmp_path):
    return write_study(tmp_path, *hand_case())


@pytest.fixture
def saved(hand):
    adn.run_dispatch(*hand_case()).save(hand.with_name("schedule.json"))
    return hand.with_name("schedule.json")


def modules_after(*arguments):
    program = (
        "import sys\nfrom adn_dispatch.cli import main\ntry: main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout, set(done.stderr.split())


@pytest.mark.parametrize(
    ("arguments", "shown"), [("--help", "backtest"), ("run --help", "--alpha"), ("--version", ".")]
)
def test_help_imports_no_numerical_library_and_survives_an_ascii_pipe(arguments, shown):
    output, modules = modules_after(*arguments.split())
    assert shown in output
    assert not modules & {"pandapower", "cvxpy", "numba", "matplotlib", "pandas", "numpy"}


@pytest.mark.slow
def test_plots_are_not_imported_without_out(hand):
    output, modules = modules_after("run", str(hand), "--json")
    assert json.loads(output)["samples"] == 200
    assert "adn_dispatch.reporting.figures.style" not in modules


def test_the_choices_are_the_library_s():
    pairs = (options.Method, STAGES), (options.Rule, RULES), (options.Recourse, RECOURSES), (options.Engine, ENGINES)
    pairs += (options.Formulation, FORMULATIONS), (options.Decomposition, DECOMPOSITIONS)
    for choices, known in pairs:
        assert set(choices) == set(known)


@pytest.mark.slow
def test_json_equals_the_library_s_result(hand):
    result = cli("run", hand, "--json", "--alpha", 0.4, "--samples", 90, "--seed", 3, "--rule", "affine", "--bound")
    net, scenario = hand_case(0.4)
    schedule = adn.run_dispatch(net, scenario, rule="affine")
    report, values = adn.validate(net, schedule, samples=90, seed=3), strict_json(result)
    assert result.exit_code == 0
    assert (values["samples"], values["violation_rate"]) == (90, 0)
    expected = schedule.cost, report.mean_cost, schedule.lower_bound()
    assert (values["cost"], values["mean_cost"], values["lower_bound"]) == pytest.approx(expected)
    assert sum(values["costs"].values()) == pytest.approx(values["cost"])


def test_json_has_null_for_what_is_unknown_and_ignores_what_libraries_print(hand, monkeypatch):
    validate = adn.validate
    monkeypatch.setitem(vars(adn), "validate", lambda *a, **k: print("chatter") or validate(*a, **k))
    result = cli("run", hand, "--json", "--samples", 1)
    assert strict_json(result)["mean_cost_interval"] == [None, None]
    assert "chatter" in result.stderr


def test_summary_starts_with_the_verdict(hand):
    result = cli("run", hand, "--method", "robust", "--bound")
    assert result.stdout.startswith("No limit was broken in 200 samples under optimal recourse.")
    upper = 1 - 0.025 ** (1 / 200)
    for expected in (f"0 % to {100 * upper:.1f} %", "Robust bounds", "a gap of", "Curtailment", "Outside the range"):
        assert expected in words(result.stdout)
    assert "min_p_mw of ext_grid 0" in words(result.stdout)
    assert "Validating" in result.stderr and "Validating" not in result.stdout


def test_a_terminal_gets_a_progress_bar(hand):
    result = cli("run", hand, "--json", FORCE_COLOR="1", TERM="xterm")
    assert "100%" in result.stderr
    assert strict_json(result)["samples"] == 200


def test_defaulted_limits_and_warnings_are_told(tmp_path):
    net, scenario = hand_case()
    net.bus = net.bus.drop(columns="max_vm_pu")
    pp.create_bus(net, 20)
    study = write_study(tmp_path, net, scenario)
    text, values = words(cli("run", study).stdout), strict_json(cli("run", study, "--json"))
    assert "Some limits are defaults" in text and "no max_vm_pu, so 1.1 applies" in text
    assert "bus 2: no ext_grid supplies it" in text
    assert "no max_vm_pu" in values["notes"][0] and "bus 2" in values["warnings"][0]


def test_a_study_without_errors_claims_no_rate_until_alpha_gives_some(tmp_path):
    study = write_study(tmp_path, *hand_case(), "[validation]\nsamples = 10\n")
    assert cli("run", study).stdout.startswith("No limit is broken at the forecast.")
    assert "α = 0.2" in cli("run", study, "--alpha", 0.2).stdout


def test_options_of_another_method_fall_away_only_when_they_come_from_the_study(tmp_path):
    rest = "[errors]\nalpha = 0.3\n[dispatch]\nrule = 'local'\ncutoffs = [0.0]\n[validation]\nrecourse = 'as_needed'\n"
    arguments = "run", write_study(tmp_path, *hand_case(), rest), "--json", "--samples", 20, "--method"
    values = strict_json(cli(*arguments, "deterministic"))
    assert values["recourse"] == "optimal"
    assert [warning.split(",")[0] for warning in values["warnings"]] == ["This validation takes recourse='optimal'"]
    assert strict_json(cli(*arguments, "dro"))["recourse"] == "as_needed"
    assert "rule has no effect" in strict_json(cli(*arguments, "robust", "--rule", "affine"))["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--alpha 30 --samples 0 --solver nope", ["alpha is 30", "samples is 0", "'nope' is not installed"]),
        ("--alpha nan", ["finite"]),
        ("--seed -1", ["seed is -1"]),
        ("--method robust --recourse rule", ["needs a rule"]),
        ("--workers 0", ["--workers is 0"]),
        ("--workers 1 --scheduler unused", ["Give one of them"]),
        ("--method best", ["best", "deterministic"]),
    ],
)
def test_bad_flags_exit_with_2_before_the_work(hand, flags, expected):
    result = cli("run", hand, *flags.split(), "--out", hand.parent / "new" / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert all(text in result.stderr for text in expected)
    assert "Scheduling" not in result.stderr and "Traceback" not in result.stderr
    assert not (hand.parent / "new").exists()


@pytest.mark.parametrize("out", ["study.toml", "study.toml/below", "x" * 300])
def test_a_bad_out_is_noticed_first(hand, out):
    result = cli("run", hand, "--out", hand.parent / out)
    assert result.exit_code == 2
    assert result.stderr.startswith("Error:") and "--out" in result.stderr


@pytest.mark.parametrize("command", ["run", "compare"])
def test_alpha_is_refused_for_history(tmp_path, command):
    result = cli(command, history_study(tmp_path), "--alpha", 0.2)
    assert result.exit_code == 2
    assert "learns its errors from history" in result.stderr


def test_infeasibility_exits_with_3_and_json_says_why(tmp_path):
    net, scenario = hand_case()
    net.ext_grid["max_p_mw"] = -1.7  # the lowest outcome must still export this much
    result = cli("run", write_study(tmp_path, net, scenario), "--json")
    values = strict_json(result)
    assert (result.exit_code, values["error"]) == (3, "infeasible")
    assert values["max_alpha"] == pytest.approx(0.15, abs=0.006)
    assert values["violations"][0]["limit"] == "max_p_mw"
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("error", "code"), [(adn.SolverError("stalled"), 4), (ZeroDivisionError("oops"), 5), (KeyboardInterrupt(), 130)]
)
def test_other_failures_have_their_own_codes(hand, monkeypatch, error, code):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setitem(vars(adn), "validate", fail)
    result = cli("run", hand, "--out", hand.parent / "out")
    assert result.exit_code == code
    assert ("Traceback" in result.stderr) == (code == 5)
    assert adn.load_schedule(hand.parent / "out" / "schedule.json").method == "dro"


@pytest.mark.slow
def test_out_drops_an_earlier_run_s_files_and_keeps_the_user_s(saved):
    folder = saved.parent
    for name in ("state_of_charge.png", "storage.soc_percent.csv", "mine.csv"):
        (folder / name).write_text("old")
    assert cli("validate", saved, "--samples", 20, "--out", folder).exit_code == 0
    assert not list(folder.glob("st*ge*"))
    assert (folder / "mine.csv").read_text() == "old" and (folder / "report.html").exists()


@pytest.mark.slow
def test_a_file_that_cannot_be_written_is_named(saved):
    (saved.parent / "tables.xlsx").mkdir()
    result = cli("validate", saved, "--samples", 20, "--out", saved.parent)
    assert result.exit_code == 2
    assert "tables.xlsx" in result.stderr and "Close it" in result.stderr


def test_validate_takes_wider_errors(saved):
    wider = cli("validate", saved, "--alpha", 0.9, "--samples", 100)
    assert "α = 0.9 (scheduled for: Beta(4, 4), α = 0.3)" in words(wider.stdout)
    assert "Outside the range 0 %" not in words(wider.stdout)


def test_validate_refuses_a_changed_net(hand, saved):
    assert cli("validate", saved, "--study", hand, "--samples", 5).exit_code == 0
    net, scenario = hand_case()
    net.line["r_ohm_per_km"] *= 2
    result = cli("validate", saved, "--study", write_study(hand.parent, net, scenario))
    assert result.exit_code == 2
    assert "line 0 has another r_ohm_per_km" in result.stderr


@pytest.mark.parametrize(
    ("name", "expected"), [("study.toml", "is a study"), ("net.json", "not a schedule"), ("absent.json", "Cannot read")]
)
def test_validate_refuses_other_files(hand, name, expected):
    result = cli("validate", hand.with_name(name), "--json")
    assert result.exit_code == 2
    assert expected in strict_json(result)["problems"][0]
