"""Small random workspaces with large, one-sided or same-side variations, and pyhf's CLs for them."""

import numpy as np


def _ends(rng: np.random.Generator, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The factors of an up and a down variation: opposite, one-sided or on the same side."""
    up = rng.choice([-1, 1]) * rng.uniform(0.05, 0.6) * rng.uniform(0.5, 1, bins)
    if rng.random() < 0.2:
        up *= rng.choice([-1, 1], bins)
    return 1 + up, 1 + up * rng.choice([-1, -1, 0, 1]) * rng.uniform(0.6, 1.2, bins)


def _variations(rng: np.random.Generator, yields: np.ndarray, share: float) -> list[dict]:
    modifiers = []
    for name in "abc":
        if rng.random() < share:
            up, down = _ends(rng, 1)
            modifiers.append({"name": name, "type": "normsys", "data": {"hi": up[0], "lo": down[0]}})
        if rng.random() < share:
            up, down = _ends(rng, len(yields))
            data = {"hi_data": (yields * up).tolist(), "lo_data": (yields * down).tolist()}
            modifiers.append({"name": name, "type": "histosys", "data": data})
    return modifiers


def random_workspace(seed: int) -> dict:
    """A signal region, perhaps a control region, and one or two backgrounds. The signal has no uncertainty."""
    rng = np.random.default_rng(seed)
    bins, backgrounds, size = rng.integers(1, 4), rng.integers(1, 3), 10 ** rng.uniform(0.7, 3)
    regions = {"SR": size, "CR": 5 * size} if rng.random() < 0.6 else {"SR": size}
    free = rng.choice(["", "normfactor", "shapefactor"], p=[0.4, 0.45, 0.15]) if "CR" in regions else ""
    channels, observations = [], []
    for region, scale in regions.items():
        samples, total, has_errors = [], np.zeros(bins), rng.random() < 0.3
        for number in range(backgrounds):
            yields = scale * rng.uniform(0.2, 1.5, bins)
            modifiers = _variations(rng, yields, 0.5)
            if has_errors:
                errors = (yields * rng.uniform(0.03, 0.2, bins)).tolist()
                modifiers.append({"name": f"stat_{region}", "type": "staterror", "data": errors})
            if free and not number:
                modifiers.append({"name": "free", "type": str(free), "data": None})
            samples.append({"name": f"bkg{number}", "data": yields.tolist(), "modifiers": modifiers})
            total += yields
        if region == "SR":
            signal = (2 * np.sqrt(total) + 0.3 * total) * rng.uniform(0, 1, bins)
            modifiers = [{"name": "mu", "type": "normfactor", "data": None}]
            samples.append({"name": "signal", "data": signal.tolist(), "modifiers": modifiers})
        channels.append({"name": region, "samples": samples})
        counts = rng.poisson(total * rng.lognormal(0, 0.15) * rng.lognormal(0, 0.05, bins))
        observations.append({"name": region, "data": counts.astype(float).tolist()})
    return {
        "version": "1.0.0",
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
    }


def minuit_cls(workspace: dict, starts: int = 8) -> tuple[float, float]:
    """The observed and median CLs at μ = 1, from pyhf's likelihood and the best of several Minuit fits."""
    import pyhf
    from iminuit import Minuit
    from scipy.stats import norm, qmc

    document = pyhf.Workspace(workspace)
    model = document.model()
    config, poi = model.config, model.config.poi_index
    varied = [config.par_slice(name).start for name in "abc" if name in config.par_order]
    corners = 1.0 - 2 * (np.arange(starts)[:, None] >> np.arange(len(varied)) & 1)
    points = corners * (0.3 + 1.2 * qmc.Halton(3, seed=0).random(starts)[:, : len(varied)])

    def fit(data: list[float], mu: float | None) -> tuple[float, np.ndarray]:
        def twice_nll(x: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                value = -2 * model.logpdf(x, data)[0]
            return value if np.isfinite(value) else 1e12

        found = []
        for point in [0, *points]:
            start = np.array(config.suggested_init())
            start[varied], start[poi] = point, 0.5 if mu is None else mu
            minuit = Minuit(twice_nll, start)
            minuit.limits, minuit.fixed[poi] = config.suggested_bounds(), mu is not None
            minuit.errors, minuit.strategy, minuit.tol = 0.1, 0, 0.1
            found.append(minuit.migrad(iterate=1))
        best = min(found, key=lambda minuit: minuit.fval)
        best.strategy, best.tol = 1, 1e-4
        return best.migrad().fval, np.array(best.values)

    data = document.data(model)
    null, tested = fit(data, 0.0), fit(data, 1.0)
    free = min(fit(data, None), null, tested, key=lambda found: found[0])
    q = tested[0] - free[0] if free[1][poi] < 1 else 0.0
    asimov = model.expected_data(null[1])
    q_asimov = max(fit(asimov, 1.0)[0] + 2 * model.logpdf(null[1], asimov)[0], 1e-12)
    root = np.sqrt(q_asimov)
    shift = np.sqrt(q) - root if q <= q_asimov else (q - q_asimov) / (2 * root)
    return float(np.exp(norm.logsf(shift + root) - norm.logsf(shift))), float(2 * norm.sf(root))
