import gc

import numba
import pytest

from roofwright.engine import compiling, kernels


@pytest.mark.parametrize("cores", [1, 2, 3, 16])
def test_the_first_compilation_is_announced_and_shared_out_once(cores, monkeypatch, capsys):
    shares, start = [], compiling._helper
    monkeypatch.setattr(compiling, "core_count", lambda: cores)
    monkeypatch.setattr(compiling, "_helper", lambda steps: shares.append((steps, start(steps))) or shares[-1][1])
    with compiling.compiling():
        assert not shares
        assert numba.njit(lambda x: x + 1)(1) + numba.njit(lambda x: 2 * x)(2) == 6
    assert capsys.readouterr().err == compiling.NOTICE + "\n"
    assert sorted(step for steps, _ in shares for step in steps) == (sorted(compiling.STEPS) if cores > 1 else [])
    assert len(shares) < cores
    assert all(helper.returncode is not None for _, helper in shares)
    assert gc.isenabled()


def test_a_helper_can_run_every_step():
    kernels.load_kernels()
    assert compiling._helper(compiling.STEPS).wait() == 0
