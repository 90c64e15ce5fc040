import numpy as np
import pytest
from matplotlib import pyplot

from hopfsk import plotting

TESTED_ELSEWHERE = {"EntrainmentDisplay", "ResponseDisplay", "LinkDisplay", "CouplingFunctionDisplay", "ModesDisplay"}
TESTED_ELSEWHERE |= {"OnsetDisplay"}


@pytest.mark.parametrize("name", sorted({*plotting.__all__} - TESTED_ELSEWHERE))
@pytest.mark.parametrize("given", [False, True])
def test_every_display_draws_labelled_axes(small, pipe, name, given):
    ax = pyplot.subplots()[1] if given else None
    display = getattr(plotting, name).from_estimator(pipe, small.observed, ax=ax)
    axes = np.ravel(display.ax_)
    assert all(panel.has_data() and panel.get_ylabel() for panel in axes)
    assert axes[-1].get_xlabel()
    assert not given or display.figure_ is ax.figure
    display.figure_.canvas.draw()


def test_fit_display_shows_the_denoised_data_in_a_calibrated_band(small, ssm):
    display = plotting.FitDisplay.from_estimator(ssm, small.observed, trajectory=2, time_unit="h")
    np.testing.assert_allclose(display.ax_[1].lines[1].get_ydata(), ssm.denoise(small.observed[2])[:, 1], atol=1e-9)
    assert 0.92 < np.mean(np.abs(display.observed - display.denoised) < 1.96 * display.spread) < 0.99
    assert display.ax_[1].get_xlabel() == "time (h)"


def test_isochrons_need_the_gp(ssm):
    with pytest.raises(ValueError, match="make_hopf_pipeline"):
        plotting.IsochronDisplay.from_estimator(ssm)
