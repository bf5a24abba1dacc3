"""What the first run compiles ahead is what it then calls."""

import numba
import pytest

import adn_dispatch as adn
from adn_dispatch.cli import warm_up
from adn_dispatch.jit import IS_COMPILED, is_uncached
from tests.cases import small_feeder

pytestmark = pytest.mark.skipif(not IS_COMPILED, reason="nothing is compiled")


def test_the_examples_have_the_types_of_a_real_run():
    net, scenario = small_feeder()
    adn.validate(net, adn.run_dispatch(net, scenario), samples=64, workers=1)
    for functions in warm_up.PARTS.values():
        for function, arguments in functions.items():
            assert tuple(map(numba.typeof, arguments)) in function.signatures, function
    assert warm_up.missing_parts() == []


def test_a_function_is_uncached_until_it_is_called(tmp_path, monkeypatch):
    source = tmp_path / "doubling.py"
    source.write_text("from adn_dispatch.jit import jit\n@jit()\ndef twice(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    from doubling import twice

    assert is_uncached(twice)
    assert twice(2) == 4
    assert not is_uncached(twice)
