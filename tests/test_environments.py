"""The package runs where numba can keep no cache, and where numba is switched off."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import adn_dispatch as adn
from adn_dispatch.jit import jit
from tests.cases import small_feeder

PACKAGE = Path(adn.__file__).parent


def test_a_function_compiles_without_a_place_for_its_cache(tmp_path, monkeypatch):
    source, names = tmp_path / "module.py", {"__name__": "module"}
    source.write_text("def twice(x):\n    return 2 * x\n")
    exec(compile(source.read_text(), source, "exec"), names)
    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", lambda self: Path(source, "no").mkdir())
    twice = jit()(names["twice"])
    assert twice(2) == 4 and twice.signatures and twice.stats.cache_path is None


def test_all_compiled_code_has_that_fallback():
    assert [path.name for path in PACKAGE.rglob("*.py") if "njit" in path.read_text(encoding="utf-8")] == ["jit.py"]


def validated():
    net, scenario = small_feeder()
    report = adn.validate(net, adn.run_dispatch(net, scenario), samples=20, workers=1)
    return report.mean_cost, report.violation_rate


@pytest.mark.slow
def test_plain_python_gives_the_compiled_result():
    code = "from tests.test_environments import validated; print(*validated())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    printed = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[1], text=True)
    assert tuple(map(float, printed.split())) == pytest.approx(validated(), rel=1e-6)
