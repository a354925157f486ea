"""The classes of RooFit, HistFactory and Combine that are understood, each with the HS3 object that it becomes.

Only stored numbers and formulas are read. Code that a workspace carries for its own classes is never run.
"""

from hepsl.readers.roofit import functions, pdfs
from hepsl.readers.roofit.node import Rule, plain

_gaussian = plain("gaussian_dist", x="x", mean="mean", sigma="sigma")
_double_crystal_ball = plain(
    "crystalball_doublesided_dist",
    **{"m": "x", "m0": "mean", "sigma_L": "width", "sigma_R": "width"},
    **{"alpha_L": "alpha1", "n_L": "n1", "alpha_R": "alpha2", "n_R": "n2"},
)

CLASSES: dict[str, Rule] = {
    # Functions
    "AsymPow": functions.asym_pow,
    "ParamHistFunc": functions.param_hist_func,
    "PiecewiseInterpolation": functions.piecewise_interpolation,
    "ProcessNormalization": functions.process_normalization,
    "RooAddition": plain("sum", summands="*_set"),
    "RooBinWidthFunction": functions.bin_width,
    "RooFormulaVar": functions.formula("generic_function"),
    "RooHistFunc": functions.histogram("histogram", "_depList"),
    "RooPolyVar": functions.series("polynomial", 0.0),
    "RooProduct": functions.product,
    "RooRecursiveFraction": functions.recursive_fraction,
    "RooSpline1D": functions.spline,
    "RooStats::HistFactory::FlexibleInterpVar": functions.flexible_interp_var,
    # Parametric densities, and constraints
    "RooArgusBG": plain("argus_dist", mass="m", resonance="m0", slope="c", power="p"),
    "RooBernstein": pdfs.on_whole_range("bernstein_poly_dist"),
    "RooBernsteinFast": pdfs.on_whole_range("bernstein_poly_dist", 1.0),
    "RooBifurGauss": plain("bifurkated_gaussian_dist", x="x", mean="mean", sigmaL="sigmaL", sigmaR="sigmaR"),
    "RooBreitWigner": pdfs.density("1/((@0 - @1)^2 + @2^2/4)", "x", "mean", "width"),
    "RooCBShape": plain("crystalball_dist", m="m", m0="m0", sigma="sigma", alpha="alpha", n="n"),
    "RooChebychev": pdfs.on_whole_range("chebychev_dist"),
    "RooCrystalBall": pdfs.crystal_ball,
    "RooDoubleCB": _double_crystal_ball,
    "RooDoubleCBFast": _double_crystal_ball,
    "RooExponential": pdfs.exponential,
    "RooGamma": plain("gamma_dist", x="x", gamma="gamma", beta="beta", mu="mu"),
    "RooGaussian": _gaussian,
    "RooGenericPdf": functions.formula("generic_dist"),
    "RooLognormal": pdfs.log_normal,
    "RooModZPdf": pdfs.modified_breit_wigner,
    "RooPoisson": pdfs.poisson,
    "RooPolynomial": functions.series("polynomial_dist", 1.0),
    "RooSumTwoExpPdf": pdfs.two_exponentials,
    "RooUniform": plain("uniform_dist", x="*x"),
    "RooVoigtian": pdfs.density(
        "voigt((@0 - @1)/(sqrt(2.0)*@3), @2/(sqrt(8.0)*@3))", "x", "mean", "width", "sigma"
    ),
    "SimpleGaussianConstraint": _gaussian,
    "SimplePoissonConstraint": pdfs.poisson,
    # Templates
    "FastVerticalInterpHistPdf2": pdfs.morph,
    "RooHistPdf": functions.histogram("histogram_dist", "_pdfObsList"),
    "RooParametricHist": pdfs.parametric_hist,
    "RooParametricStepFunction": pdfs.step_function,
    "RooRealSumPdf": pdfs.real_sum_pdf,
    # Pdfs made of others
    "RooAddPdf": pdfs.add_pdf,
    "RooExtendPdf": pdfs.extend_pdf,
    "RooMultiPdf": pdfs.multi_pdf,
    "RooProdPdf": plain("product_dist", factors="*_pdfList"),
}
"""By the name of the class, without its template arguments."""

ADVICE = dict.fromkeys(
    ("CMSHistErrorPropagator", "CMSHistFunc", "CMSHistFuncWrapper", "CMSHistSum"),
    "give the datacard that text2workspace.py made it from",
)
"""For classes that are refused, where there is another way."""
