"""The margins, against the changes that were measured."""

import numpy as np
import pytest
from small_nets import add_generator, feeder, run

from mg_cosim.control.dispatch.margins import MarginRecord

DEMAND = [1.0, 1.0, 1.04, 1.04, 1.02, 1.02] + [1.03] * 66


def margins_by_step(monkeypatch, max_age_min):
    found, margins = {}, MarginRecord.margins

    def noting(self, now, network):
        found[now.time_s // 300] = margins(self, now, network)
        return found[now.time_s // 300]

    net = feeder(30, load_kw=100, load_kvar=50)
    add_generator(net, 100, 0.3, cost_per_mw2h=2000)
    with monkeypatch.context() as patch:
        patch.setattr(MarginRecord, "margins", noting)
        run(net, 6, "bilayer", actual={"demand": DEMAND}, settings={"optimum_max_age_min": max_age_min})
    return found


def test_margins_hold_the_changes_of_steps_that_solved_no_optimum(monkeypatch):
    each_step, hourly = (margins_by_step(monkeypatch, minutes) for minutes in (0, 60))
    assert sorted(hourly) == list(range(0, 72, 12))
    for step, margins in hourly.items():
        np.testing.assert_allclose(margins.by_limit, each_step[step].by_limit, rtol=0.02, atol=1e-9)
    # The rise of 2 kvar was measured in step 3. It counts 1.5 times, and half after 72 steps.
    assert 1e3 * hourly[60].headroom_mvar == pytest.approx(1.5 * 2 * 0.5 ** (57 / 72))
