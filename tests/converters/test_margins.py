"""The SLLS must be closer than its accuracy on uncertain training signals, or unseen ones miss it."""

import numpy as np
import pyhf

import hepsl
from tests.workspaces import normsys, pyhf_cls, sample, signal, workspace, written

ACCURACY = 0.01
FEW = 10
"""Of the sixty variations. Margins three times too wide keep more."""


def log_normal(name, size):
    return normsys(name, 1 / (1 + size), 1 + size)


def analysis(*signals):
    """Sixty variations of slowly falling size, so that each one that is made exact gains a little."""
    sizes = list(enumerate(0.4 * 0.88 ** np.arange(60)))
    backgrounds = [
        sample(f"b{k}", yields, *(log_normal(f"v{at}", size) for at, size in sizes[k::3]))
        for k, yields in enumerate([[4, 2, 1], [1, 3, 2], [2, 1, 4]])
    ]
    return workspace(SR=([8, 5, 7], *signals, *backgrounds))


def uncertain(size, shared=(6, 7)):
    """A signal that shares some small variations with the background. A limit pulls those far."""
    return signal([3, 3, 3], *(log_normal(f"v{at}", size) for at in shared))


def patch(added):
    return [{"op": "add", "path": "/channels/0/samples/0", "value": added}]


def patchset(signals):
    metadata = {
        "description": "",
        "digests": {"sha256": pyhf.utils.digest(analysis())},
        "labels": ["n"],
        "references": {"hepdata": "ins0000000"},
    }
    patches = [
        {"metadata": {"name": f"s{at}", "values": [at]}, "patch": patch(one)}
        for at, one in enumerate(signals)
    ]
    return {"version": "1.0.0", "metadata": metadata, "patches": patches}


def assert_limit_within(record, added, share, folder):
    """pyhf's CLs of the full model crosses 0.05 within this share of the record's limit."""
    limit = hepsl.limit(record, patch=written(folder, patch(added), "patch.json")).observed
    below, above = (pyhf_cls(analysis(added), limit * (1 + side * share))[0] for side in (-1, 1))
    assert below > 0.05 > above


def test_generated_signals_leave_room_for_a_very_uncertain_unseen_one(tmp_path):
    """Without the margin, this limit is 2.6% off."""
    record = hepsl.convert(written(tmp_path, analysis()), "slls", accuracy=ACCURACY)
    assert_limit_within(record, uncertain(0.5), ACCURACY, tmp_path)
    assert len(record.origin.exact) <= FEW


def test_training_patches_get_a_sixth_of_the_accuracy(tmp_path):
    """With half of that margin, both limits are 0.3% off or more. Every fourth patch trains."""
    grid = [uncertain(0.1 if at % 4 == 3 else 0.2) for at in range(28)]
    patches = written(tmp_path, patchset(grid), "patchset.json")
    record = hepsl.convert(written(tmp_path, analysis()), "slls", patchset=patches, accuracy=ACCURACY)
    assert "s3" in record.origin.training and "s2" not in record.origin.training
    for added in grid[2:4]:
        assert_limit_within(record, added, ACCURACY / 6, tmp_path)
    assert len(record.origin.exact) <= FEW
