import numpy as np
import pytest
from numpy.testing import assert_allclose

from hepsl.errors import InputError
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_groups import drop_groups, scale_groups
from hepsl.models.simplified.sl_record import Nuisance, Partition, SLRecord

RECORD = SLRecord(
    bins=("a", "b"),
    m1=np.array([10.0, 5.0]),
    m2=np.array([[6.0, 1.5], [1.5, 3.25]]),
    m3=np.array([1.5, 0.3]),
    signal=np.array([2.0, 1.0]),
    partitions=(Partition("theory", np.array([[2.0, 1.0], [1.0, 1.0]]), np.array([1.0, 0.1])),),
    nuisances=(Nuisance("lumi", np.array([1.0, 0.5]), np.array([0.2, 0.1])),),
)


def test_dropping_takes_out_the_share_and_keeps_the_mean():
    record = drop_groups(RECORD, ["theory", "lumi"])
    assert_allclose([record.m1, record.m3, *record.m2], [[10, 5], [0.5, 0.2], [3, 0], [0, 2]])
    assert record.partitions == record.nuisances == ()


def test_scaling_goes_with_the_square_and_the_cube():
    record = scale_groups(RECORD, {"theory": 2, "lumi": 3})
    assert_allclose([record.m3, *record.m2], [[8.5, 1], [20, 8.5], [8.5, 8.25]])
    assert_allclose(record.nuisances[0].signal, [0.6, 0.3])
    assert_allclose(SLModel(record).groups["theory"].b, 2 * SLModel(RECORD).groups["theory"].b)


def test_dropping_everything_leaves_exactly_nothing():
    record = drop_groups(RECORD, ["theory", "lumi", "rest"])
    assert not record.m2.any() and not record.m3.any()


@pytest.mark.parametrize(
    ("factors", "message"), [({"theroy": 1}, "did you mean 'theory'"), ({"lumi": -1}, "positive")]
)
def test_refusals(factors, message):
    with pytest.raises(InputError, match=message):
        scale_groups(RECORD, factors)
