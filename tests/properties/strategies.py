"""Random workspaces and SLs, and points in their parameters."""

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from tests.workspaces import histosys, modifier, normsys, sample, signal, workspace

BACKGROUNDS = ("top", "wjets")
LUMI = {"name": "lumi", "auxdata": [1.01], "sigmas": [0.02], "inits": [1.0], "bounds": [[0.8, 1.2]]}
SEEDS = st.integers(0, 2**32 - 1)


def examples(count):
    """The same examples in every run, on any machine however slow."""
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def workspaces(draw, free=True):
    """All seven types of modifier. Without `free`, no factor but μ is unconstrained, so any data fix every one.

    Hypothesis chooses the structure. The numbers come from a seed, since its own favour equal and round ones,
    behind which a swap of two would hide.
    """
    rng = np.random.default_rng(draw(SEEDS))
    names = draw(st.permutations(["SR_b", "CR_z", "SR_a"]))[: draw(st.sampled_from([2, 3, 1]))]
    # pyhf needs a staterror that spans channels to be on the same samples in each.
    spanning = draw(st.sampled_from([names, (), names[:2]]))
    channels = {}
    for name in names:
        size = draw(st.sampled_from([2, 3, 1]))
        samples, total = [], 0
        for background in BACKGROUNDS:
            yields = rng.uniform(5, 60, size)
            total = total + yields
            errors = (yields * rng.uniform(0.02, 0.15, (2, size))).tolist()
            offered = [
                modifier("lumi", "lumi"),
                normsys(f"norm_{background}", rng.uniform(0.8, 1.03), rng.uniform(0.97, 1.25)),
                normsys("shared", rng.uniform(0.85, 1), rng.uniform(1, 1.15)),
                histosys(
                    "shared", yields * rng.uniform(0.9, 1.02, size), yields * rng.uniform(0.98, 1.1, size)
                ),
                modifier(f"shape_{name}_{background}", "shapesys", errors[0]),
            ]
            if free:
                offered += [
                    modifier(f"k_{background}", "normfactor"),
                    modifier(f"free_{name}", "shapefactor"),
                ]
            chosen = [one for one in offered if not draw(st.booleans())]
            if name in spanning or not draw(st.booleans()):
                chosen.append(
                    modifier("stat" if name in spanning else f"stat_{name}", "staterror", errors[1])
                )
            samples.append(sample(background, yields.tolist(), *chosen))
        own = [normsys("theory", 0.9, 1.12)] if draw(st.booleans()) else []
        samples.append(signal(rng.uniform(4, 20, size).tolist(), modifier("lumi", "lumi"), *own))
        channels[name] = (rng.poisson(total).tolist(), *samples)
    return workspace([LUMI], **channels)


@st.composite
def moments(draw):
    """The arguments of `hepsl.sl_from_arrays`, with third moments of either sign that need no repair."""
    rng, size = np.random.default_rng(draw(SEEDS)), draw(st.sampled_from([3, 1, 2, 5]))
    m1 = rng.uniform(5, 60, size) * draw(st.sampled_from([1, 1000]))
    sigma = m1 * rng.uniform(0.03, 0.15, size)
    factors = rng.normal(size=(size, size))
    covariance = factors @ factors.T + size * np.eye(size)
    scale = sigma / np.sqrt(np.diag(covariance))
    skewness = rng.uniform(0.1, 0.5, size) * [draw(st.sampled_from([-1, 1])) for _ in range(size)]
    return {
        "m1": m1,
        "m2": covariance * np.outer(scale, scale),
        "m3": None if draw(st.booleans()) else skewness * sigma**3,
        "observed": rng.poisson(m1),
        "signal": rng.uniform(0.5, 2, size) * np.sqrt(m1 + sigma**2),
        # Names that YAML would take for something else.
        "bins": draw(st.permutations(["SR 1", "no", "1e3", "a: b", "μμ"]))[:size],
    }


def points(model, seed=0, count=4):
    """Within the bounds, on both sides of each interpolation's |θ| = 1, and with every yield positive."""
    parameters, rng = model.parameters, np.random.default_rng(seed)
    reach = np.where(parameters.init == 0, 1.6, 0.15)
    steps = reach * rng.uniform(-1, 1, (count, len(reach)))
    return np.clip(parameters.init + steps, parameters.lower + 0.01, parameters.upper - 0.01)
