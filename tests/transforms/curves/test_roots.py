import numpy as np
from pytest import approx

from tailrace.transforms.curves import roots


def test_only_a_flow_limit_that_does_not_converge_gives_a_warning(caplog):
    roots._warn_once.cache_clear()
    assert roots.secant_root(lambda flow: 100 - 0.25 * flow - flow) == approx(80)
    assert not caplog.text
    # This limit jumps from above the flow to below it, so no flow equals it.
    roots.secant_root(lambda flow: np.where(flow < 80, 100, 60) - flow)
    assert "did not converge" in caplog.text
