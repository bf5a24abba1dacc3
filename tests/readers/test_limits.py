"""Small inputs that ask for gigabytes or hours are refused before the work is done."""

import pytest
from openpyxl import Workbook

from adn_dispatch import InputError, load_schedule, load_study, read_profiles
from adn_dispatch.readers.nets.matlab import read_struct
from adn_dispatch.readers.nets.named import built_in_net, read_net


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("load\n" + "1\n" * 2_200_000, "2,000,000 rows"),
        ("a," * 30_000 + "a\n1\n", "20,000 columns"),
        ("a," * 10_000 + "a\n" + "1\n" * 10_000, "20,000,000 cells"),
    ],
    ids=["long", "wide", "ragged"],
)
def test_tables(read, text, limit):
    with pytest.raises(InputError, match=f"limit of {limit}"):
        read(text)


@pytest.mark.parametrize("reader", [read_profiles, read_net])
def test_a_workbook_with_one_far_cell(tmp_path, reader):
    book = Workbook()
    book.active.title = "bus"
    book.active["A1"], book.active["A2"], book.active["XFD50000"] = "load", 1, 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match=r"limit of 20,000,000 cells.*stray cell"):
        reader(tmp_path / "far.xlsx")


@pytest.mark.parametrize("name", ["n_branch_1", "n_branch_2"])
def test_arguments_of_a_builder(name):
    with pytest.raises(InputError, match=f"net.arguments.{name} is 100000000.* to 500"):
        built_in_net("create_kerber_landnetz_kabel_1", {name: 10**8})


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "a = {{ b = 1, {} = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a" . '])
def test_a_toml_key_of_many_parts(tmp_path, line, part):
    (tmp_path / "study.toml").write_text("format_version = 1\n" + line.format(part * 50_000 + "a"))
    with pytest.raises(InputError, match="line 2: a key has more than 20 parts"):
        load_study(tmp_path / "study.toml")


@pytest.mark.parametrize(
    "statement",
    ["x = mpc.a(k, k)", "mpc.a(k, k) = 2", "x = mpc.a(k, 1) + k", "x = " + "1+" * 60_000 + "1"],
    ids=["read", "write", "broadcast", "long"],
)
def test_matlab_arithmetic(statement):
    with pytest.raises(InputError, match="line 4: the arithmetic goes beyond the limit"):
        read_struct(f"mpc.a = [1];\nmpc.k = [{'1 ' * 35_000}];\nk = mpc.k;\n{statement};", "case.m")


def test_a_schedule_file(tmp_path):
    with (tmp_path / "schedule.json").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(InputError, match="limit of 250 MB"):
        load_schedule(tmp_path / "schedule.json")
