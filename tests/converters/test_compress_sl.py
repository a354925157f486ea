"""An SL's workspace in pyhf, against a + bθ + cθ² (Eq. 2.4 of arXiv:1809.05548)."""

import numpy as np
import pytest

from hepsl.converters.compress.sl import CompressedSL
from hepsl.converters.compress.sl_channels import channels_of
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import Nuisance, Partition, Response, SLRecord
from tests.compressed import exported


def record(bins, m1, m2, m3=None, **more):
    m3 = None if m3 is None else np.array(m3)
    return SLRecord(tuple(bins), np.array(m1), np.array(m2), m3, np.arange(len(bins)) + 5.0, **more)


def moments(a, b, c, rho):
    """Eqs. 2.6 to 2.8."""
    return a + c, np.outer(b, b) * rho + 2 * np.outer(c, c) * rho**2, 6 * b**2 * c + 8 * c**3


def at_zero(small):
    return small.at(**dict.fromkeys(small.combined, 0.0))


@pytest.mark.parametrize("anchor", [[0.0, 0.0], [0.7, -0.5]])
@pytest.mark.parametrize("c", [[0.4, -0.1], [0.0, 0.2]])
def test_each_bin_is_a_parabola_in_correlated_normals(anchor, c):
    a, b, c, rho = np.array([20.0, 6.0]), np.array([3.0, 1.0]), np.array(c), np.array([[1, 0.6], [0.6, 1]])
    model = SLModel(record(["SR[0]", "SR[1]"], *moments(a, b, c, rho)))
    small = exported(CompressedSL(model, np.array(anchor)).background)
    assert [small.values[name] for name in small.combined] == pytest.approx(anchor)
    root = at_zero(small).slopes(small.combined) / b[:, None]
    np.testing.assert_allclose(root @ root.T, rho, atol=1e-3)
    for z in ([0, 0], anchor, [1.5, 0.3], [-1.2, -1.0], [0.4, -1.5]):
        theta, found = root @ z, small.yields(**dict(zip(small.combined, z, strict=True)))
        np.testing.assert_allclose(found, a + b * theta + c * theta**2, atol=0.006)
    assert len(small.config.samples) == 1 + 2 * np.count_nonzero(c)


def test_linear_parts_are_compressed_beside_a_skewed_one():
    m1, m2, m3 = moments(np.array([20.0]), np.array([3.0]), np.array([0.4]), np.ones((1, 1)))
    parts = {
        "partitions": (Partition("skewed", m2, m3), Partition("plain", np.array([[4.0]]))),
        "nuisances": (Nuisance("one", np.array([1.0])), Nuisance("two", np.array([-2.0]))),
    }
    model = SLModel(record(["SR"], m1, m2 + 9, m3, **parts))
    small = at_zero(exported(CompressedSL(model, np.array([0.2, 0.4, 0.2, -0.4])).background))
    assert small.combined == ["combined_0", "combined_1"]
    assert small.yields(combined_0=1.5) == pytest.approx([20 + 3 * 1.5 + 0.4 * 1.5**2], abs=0.005)
    assert abs(small.yields(combined_1=2) - small.yields()) == pytest.approx([6])


@pytest.mark.parametrize("pull", [0.0, 0.8])
def test_a_linear_signal_keeps_its_covariance_with_the_background(pull):
    m2, shared, own = (
        np.array([[9.0, 1.0], [1.0, 4.0]]),
        np.array([[1.0, -0.5], [0.3, 0.6]]),
        np.array([0.5, -0.2]),
    )
    nuisances = (
        Nuisance("shared", *shared, interpolation="histosys"),
        Nuisance("own", signal=own, interpolation="histosys"),
    )
    model = SLModel(record("AB", [20.0, 6.0], m2, signal=np.array([4.0, 2.0]), nuisances=nuisances))
    compressed = CompressedSL(model.without_signal(), np.full(3, pull))
    small = at_zero(exported(compressed.background, compressed.signal(model, np.full(5, pull))))
    for mu in (0.0, 1.0, 2.5):
        shifts, both = small.at(mu=mu).slopes(small.combined), shared[0] + mu * shared[1]
        wanted = m2 - np.outer(shared[0], shared[0]) + np.outer(both, both) + mu**2 * np.outer(own, own)
        np.testing.assert_allclose(small.yields(mu=mu), [20 + 4 * mu, 6 + 2 * mu])
        np.testing.assert_allclose(shifts @ shifts.T, wanted, rtol=1e-6)


def test_a_signal_follows_the_background_through_the_response():
    """The background 20 ± 3 has the covariance 1.8 with a parameter that moves the signal 4 by 0.5."""
    more = {
        "response": Response(("jes",), np.zeros(1), np.array([[1.8]]), np.zeros((1, 0))),
        "nuisances": (Nuisance("jes", signal=np.array([0.5]), interpolation="histosys"),),
    }
    model = SLModel(record("A", [20.0], [[9.0]], signal=np.array([4.0]), **more))
    compressed = CompressedSL(model.without_signal(), np.zeros(1))
    small = exported(compressed.background, compressed.signal(model)).at(mu=2)
    assert np.sum(small.slopes(small.combined) ** 2) == pytest.approx(9 + 2 * 2 * 0.5 * 1.8 + (2 * 0.5) ** 2)


def test_an_exponential_signal_becomes_its_tangent_at_the_anchor():
    own = Nuisance("theory", signal=np.array([1.0]))
    model = SLModel(record("A", [20.0], [[9.0]], signal=np.array([4.0]), nuisances=(own,)))
    compressed = CompressedSL(model.without_signal(), np.zeros(1))
    small = exported(compressed.background, compressed.signal(model, np.array([3.0, 0.0, -0.8])))
    assert small.values["signal_combined_0"] == pytest.approx(-0.8)
    assert small.yields(mu=1, signal_combined_0=0.2) == pytest.approx([20 + 5 * np.exp(-0.2)])


def numbered(count):
    return [f"SR[{at}]" for at in range(count)]


@pytest.mark.parametrize(
    ("bins", "skewed", "channels"),
    [
        (["A", *numbered(2), "B[0]", "C[1]", "C[0]"], False, ["A", "SR", "B[0]", "C[1]", "C[0]"]),
        ([*numbered(2), "A", "SR"], False, [*numbered(2), "A", "SR"]),
        (numbered(12), True, ["SR"]),
        (numbered(13), False, ["SR"]),
        (numbered(13), True, numbered(13)),
    ],
)
def test_numbered_bins_are_a_channel_again(bins, skewed, channels):
    found = [
        one for one, _ in channels_of(SLModel(record(bins, np.ones(len(bins)), np.eye(len(bins)))), skewed)
    ]
    assert [one.name for one in found] == channels
    assert [name for one in found for name in one.bins] == bins
    assert [count for one in found for count in one.observed] == list(range(5, 5 + len(bins)))
