"""Random datacards with what real templates have: empty and floored bins, thin tails and few simulated events."""

import numpy as np


def template_card(folder, seed, auto_mc_stats=False, free=False):
    """Writes the card and its CSV templates, and returns the card's path."""
    rng = np.random.default_rng(seed)
    rows, channels = [], ["ee", "mm"]
    for channel in channels:
        x = np.linspace(0, 1, 8)
        nominal = {
            "sig": rng.uniform(2, 5) * np.exp(-0.5 * ((x - rng.uniform(0.5, 0.9)) / 0.2) ** 2),
            "top": rng.uniform(50, 400) * np.exp(-rng.uniform(4, 8) * x),
            "vv": rng.uniform(5, 30) * np.exp(-rng.uniform(2, 5) * x),
        }
        # The first bin has no signal, and the last no background; or else it has nothing at all.
        nominal["sig"][0] = rng.choice([0, 1e-9])
        nominal["top"][-1] = nominal["vv"][-1] = 0
        nominal["sig"][-1] *= rng.choice([0, 1e-3, 0.3])
        counts = rng.poisson(nominal["top"] + nominal["vv"])
        rows += [(channel, "data_obs", "nominal", at, n, n) for at, n in enumerate(counts)]
        for process, yields in nominal.items():
            weight = rng.uniform(0.02, 0.2) * (0.1 if process == "sig" else 1)
            rows += [(channel, process, "nominal", at, y, weight * y) for at, y in enumerate(yields)]
            for name in ("jes", "scale"):
                slope, norm = rng.normal(0, 0.15), rng.normal(0, 0.1)
                for side, sign in (("Up", 1), ("Down", -1)):
                    varied = yields * np.exp(sign * (norm + slope * (x - 0.5)) + rng.normal(0, 0.02, len(x)))
                    # A few simulated events migrate into an empty bin.
                    varied += (yields < 1e-6) * rng.choice([0, 0, 0.003], len(x)) * (process == "sig")
                    rows += [
                        (channel, process, name + side, at, y, weight * y) for at, y in enumerate(varied)
                    ]
    lines = ["channel,process,systematic,bin,sum_w,sum_ww", *(",".join(map(str, row)) for row in rows)]
    (folder / "templates.csv").write_text("\n".join(lines) + "\n")
    card = f"""imax 2
jmax 2
kmax *
shapes * * templates.csv $CHANNEL:$PROCESS:nominal,sum_w:sum_ww $CHANNEL:$PROCESS:$SYSTEMATIC,sum_w:sum_ww
bin ee mm
observation -1 -1
bin ee ee ee mm mm mm
process sig top vv sig top vv
process 0 1 2 0 1 2
rate -1 -1 -1 -1 -1 -1
lumi lnN 1.03 1.03 1.03 1.03 1.03 1.03
xs_top lnN - 1.15 - - 1.15 -
xs_vv lnN - - 0.8/1.3 - - 0.8/1.3
jes shape 1 1 1 1 1 1
scale shape 1 1 1 1 1 1
{"* autoMCStats 10" if auto_mc_stats else ""}
{"k_top rateParam * top 1 [0,5]" if free else ""}
"""
    (folder / "card.txt").write_text(card)
    return folder / "card.txt"
