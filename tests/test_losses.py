"""The quick check for losses can fail."""

import numpy as np
from helpers import ROOT


def test_what_counts_as_lost_or_gained(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from loss_samples import Error, unless
    from losses import changes

    record = {"kept": 0, "broken": 0, "mended": 1, "grown": 0.1, "slightly grown": 0.1, "unmeasured": 0.1, "gone": 0}
    errors = [unless(True, "kept"), unless(False, "broken"), unless(True, "mended")]
    errors += [Error("grown", 0.2, 0.01), Error("slightly grown", 0.13, 0.01), Error("unmeasured", np.nan, 0.01)]
    lost, gained = ([text.split(" (")[0] for text in texts] for texts in changes(errors, record))
    assert (lost, gained) == (["broken", "grown", "unmeasured", "gone"], ["mended"])
