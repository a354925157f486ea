"""The keywords of each function, for editors and mypy.

Written by `python tools/write_keywords.py` from the option classes; change those, and run it again.
"""

# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from hepsl.api.arguments import FilePath, PatchLike, PatchSetLike, SignalLike


class _BinningGroup(TypedDict, total=False):
    bin_width: float | None
    """Unbinned: the bin width of the binned form, in place of the file's or the automatic one."""


class _CombineFitGroup(TypedDict, total=False):
    combine_fit: Literal["prefit", "fit_b", "fit_s"] | None
    """FitDiagnostics and SLinput.root: the fit whose background is taken."""


class _MassGroup(TypedDict, total=False):
    mass: float | None
    """Combine: the value of $MASS and MH."""


class _PurposeGroup(TypedDict, total=False):
    as_: Literal["search", "measurement"] | None
    """What the model is. By default a measurement if it has several POIs, a signal beyond 5σ, or no
    background."""


class StrictKeywords(TypedDict, total=False):
    strict: bool | None
    """Fail if there is a warning, once the work is done."""
    allow: str | Sequence[str] | None
    """Let warnings with this code pass --strict."""


class _ParallelGroup(TypedDict, total=False):
    workers: int | None
    """Local processes. Results do not depend on it."""
    scheduler: str | None
    """Run on this dask.distributed scheduler."""


class _OpthylicGroup(TypedDict, total=False):
    interpolation: Literal["linear", "expo", "polyexpo", "mclimit"] | None
    """OpTHyLiC: how systematics move a yield (by default polyexpo)."""
    combination: Literal["additive", "multiplicative"] | None
    """OpTHyLiC: how systematics combine (by default linear and mclimit add, and the others multiply)."""
    stat_constraint: (
        Literal["normal", "log-normal", "gamma-uniform", "gamma-jeffreys", "gamma-hyperbolic"] | None
    )
    """OpTHyLiC: the law of statistical uncertainties (by default gamma-hyperbolic)."""


class _ClientGroup(TypedDict, total=False):
    hepdata_url: str | None
    """The HEPData server; else $HEPSL_HEPDATA_URL, else https://www.hepdata.net."""
    cache_dir: FilePath | None
    """Where downloads are kept; else $HEPSL_CACHE_DIR, else ~/.cache/hepsl."""
    offline: bool | None
    """Take HEPData records from the cache only."""
    hepdata_timeout: float | None
    """Seconds to wait for a silent HEPData server. By default 30.0."""


class _ExporterGroup(TypedDict, total=False):
    dialect: Literal["pypi", "head"] | None
    """Which fastprof is to read the export. By default 'pypi'."""
    analysis_id: str | None
    """The analysis's name in SModelS, MadAnalysis or CheckMATE. By default the output's name."""
    integrated_luminosity: float | None
    """In 1/fb, for SModelS and MadAnalysis."""
    sqrts: float | None
    """The collision energy in TeV, for SModelS."""


class _FastprofGroup(TypedDict, total=False):
    fastprof_dialect: Literal["0.4.1", "head"] | None
    """fastprof: whose conventions to follow, where the file does not show it."""
    fastprof_data: FilePath | None
    """fastprof: a file with the data."""
    fastprof_profiling: Literal["one-step", "iterate"] | None
    """fastprof: profile in its own approximate step, or to the minimum. By default 'one-step'."""
    linear_nps: bool | None
    """fastprof: add impacts linearly."""


class _PredictionGroup(TypedDict, total=False):
    prediction: FilePath | Mapping[Any, Any] | Sequence[FilePath | Mapping[Any, Any]] | None
    """The measured values as polynomials: EFT2Obs, POPxf, or a CSV with a column for each term. Coefficients
    named by --poi float, and the others are 0. Or the dict of such a file; or arrays by term, like `{'SM':
    ..., 'c': ..., 'c^2': ...}`."""
    linear: bool | None
    """Drop the prediction's terms beyond the first order."""
    prediction_scale: Literal["auto", "relative", "absolute"] | None
    """Whether a prediction is a ratio to the Standard Model, once divided by its constant, or in the data's
    units. By default 'auto'."""
    prediction_bin: str | Sequence[str] | Mapping[str, Any] | None
    """The measured value that a prediction's label stands for. As text: `LABEL=NAME`."""


class _PruneGroup(TypedDict, total=False):
    drop: str | Sequence[str] | None
    """Nuisance parameters, or partitions of an SL, to drop."""
    budget: float | None
    """Drop the least important until a limit moves by this share. By default 0.01 if nothing else is
    asked."""
    merge: str | Sequence[str] | Mapping[str, Any] | None
    """Put these channels' bins into one channel. As text: `NAME=GLOB`."""
    aggregate: str | Sequence[str] | Mapping[str, Any] | None
    """Add these bins up into one. As text: `NAME=GLOB`."""


class _CombineGroup(TypedDict, total=False):
    correlate: str | Sequence[str] | Mapping[str, Any] | None
    """Take one parameter to be another. As text: `NAME=NAME`."""
    map: FilePath | None
    """A JSON or YAML file of such NAME: NAME pairs."""
    separate: str | Sequence[str] | None
    """Parameters of SLLS records not to correlate by name."""
    share: str | Sequence[str] | None
    """Partitions and nuisances that SL records have in common."""
    prefix: str | Sequence[str] | None
    """Put before the channel names: once for each record."""


class ClientKeywords(_ClientGroup, StrictKeywords, total=False):
    pass


class _CombineCardGroup(_MassGroup, total=False):
    poi_per_process: bool | None
    """Combine: scale each signal process by its own r_<process>."""
    process_poi: str | Sequence[str] | Mapping[str, Any] | None
    """Combine: scale these signal processes by this parameter. Globs work. As text: `PROCESS=POI`."""
    poi_map: str | Sequence[str] | None
    """Combine: a map of its multiSignalModel, like '.*/ggH:r_ggH[1,0,10.'. Other processes are not scaled."""
    template_path: FilePath | str | Sequence[str] | Mapping[str, Any] | None
    """Combine: a folder that holds the templates, or the start of their paths and what replaces it. As text:
    `FOLDER|OLD=NEW`."""
    keyword_value: str | Sequence[str] | Mapping[str, Any] | None
    """Combine: the value of $WORD in the shapes lines. As text: `WORD=VALUE`."""


class CombineKeywords(_CombineGroup, StrictKeywords, total=False):
    pass


class _EditGroup(TypedDict, total=False):
    blind: bool | str | Sequence[str] | None
    """Use the expected background as data: everywhere, or in these channels after a fit to the others."""
    inject: float | str | Sequence[str] | Mapping[str, Any] | None
    """Blind the data, and put a signal of this strength into them. As text: `[POI=]MU`."""
    real_zeros: bool | None
    """Data that are all zero under a large expectation are real."""
    fix: str | Sequence[str] | Mapping[str, Any] | None
    """Hold parameters at their start, or at a value. Globs and groups work. As text: `NAME[=VALUE]`."""
    bound: str | Sequence[str] | Mapping[str, Any] | None
    """Give parameters other bounds. Globs and groups work. As text: `NAME=LOW:HIGH`."""
    luminosity: float | str | None
    """Project to another luminosity, with the expectation as data. As text: `FACTOR|OLD:NEW`."""
    statistical_errors: Literal["constant", "sqrt"] | None
    """In a projection, relative errors from simulation and sidebands stay or fall. By default 'sqrt'."""
    systematic_errors: Literal["constant", "sqrt"] | None
    """In a projection, the other relative errors stay or fall. By default 'constant'."""


class _ValidationGroup(_ParallelGroup, _PurposeGroup, total=False):
    limit_tolerance: float | None
    """Allowed relative error of the limits, or of a measurement's distances. By default 0.05."""
    t_tolerance: float | None
    """Allowed |Δt| along the scan. By default 0.5."""
    engine: Literal["hepsl", "pyhf"] | None
    """Who fits the full model. By default 'hepsl'."""
    skip_reuse: bool | None
    """Try no other signals, which makes the verdict partial."""
    toy_check: int | None
    """Compare by this many toys too."""


class _ConvertGroup(_PurposeGroup, total=False):
    sl_method: Literal["auto", "effective", "analytic", "toys"] | None
    """Where the SL's moments come from; auto is effective. By default 'auto'."""
    symmetric: bool | None
    """Leave the third moments out of the SL."""
    moment_toys: int | None
    """Toys for the moments, with the SL method toys. By default 100000."""
    partition: str | Sequence[str] | Mapping[str, Any] | None
    """Combine these nuisance parameters on their own. As text: `NAME=GLOB`."""
    keep: str | Sequence[str] | None
    """Keep a nuisance parameter out of the SL's combination."""
    accuracy: float | None
    """The error of a limit that the SLLS may have, as a share. By default 0.01."""
    exact: str | Sequence[str] | None
    """Variations that the SLLS keeps exact in any case; 'none' makes it purely linear."""
    slls_method: Literal["auto", "paper"] | None
    """paper is: nothing exact, nominal, exponential, one-step. By default 'auto'."""
    expansion: Literal["auto", "nominal", "null", "best", "mid"] | None
    """The SLLS's expansion point. By default 'auto'."""
    yields: Literal["auto", "linear", "exponential"] | None
    """The form of the yields of an SLLS with nothing exact. By default 'auto'."""
    profiling: Literal["auto", "iterate", "one-step"] | None
    """The SLLS's profiling; auto iterates. By default 'auto'."""
    seed: int | None
    """Seed of the random numbers. By default 1."""


class _SignalGroup(_PredictionGroup, total=False):
    signal: SignalLike | None
    """Yields that replace the signal. A table's name; or an array or list in the order of the model's bins;
    or a dict by bin or channel."""
    signal_uncertainty: float | None
    """A relative uncertainty of the whole signal, like 0.1."""
    poi: str | None
    """The parameter of interest that scans and limits are about, and any others after commas."""
    poi_range: tuple[float | None, float | None] | str | Sequence[str] | Mapping[str, Any] | None
    """Its bounds, or those of another by name. As text: `[NAME=]LOW:HIGH`."""
    term: str | Sequence[str] | Mapping[str, Any] | None
    """Add yields times an expression in parameters of interest. As text: `EXPRESSION=TABLE[:COLUMN]`."""
    reparametrise: str | Sequence[str] | Mapping[str, Any] | None
    """Replace a parameter of interest by an expression in new ones. As text: `POI=EXPRESSION`."""
    channel: str | Sequence[str] | None
    """Use only these channels (of an SL: bins). Globs work."""
    control_region: str | Sequence[str] | None
    """Channels that are control regions. Globs work."""
    signal_region: str | Sequence[str] | None
    """Channels that are signal regions. Globs work."""
    drop_group: str | Sequence[str] | None
    """Leave out a partition or nuisance of an SL."""
    scale_group: str | Sequence[str] | Mapping[str, Any] | None
    """Rescale the errors of a partition or nuisance. As text: `NAME=FACTOR`."""


class _TableGroup(TypedDict, total=False):
    table: FilePath | Sequence[FilePath] | None
    """The tables to read, of a source that has many."""
    observed: FilePath | Sequence[FilePath] | None
    """Observed counts, or measured values."""
    background: FilePath | Sequence[FilePath] | None
    """The expected background, m1."""
    covariance: FilePath | Sequence[FilePath] | None
    """A covariance or correlation matrix, or 'none'."""
    third_moment: FilePath | Sequence[FilePath] | None
    """Third moments, m3, or 'none'."""
    breakdown: FilePath | Sequence[FilePath] | None
    """A table of the values' errors by source, or 'none'."""
    matrix_kind: Literal["covariance", "correlation"] | None
    """What the matrix is, if its diagonal misleads."""
    matrix_covers: str | Sequence[str] | None
    """The errors that the matrix stands for; once for each matrix."""
    matrix_scale: str | None
    """What brings a covariance to the square of the values' units: a factor, the values, or the bins'
    widths."""
    statistics: Literal["poisson", "gaussian"] | None
    """Whether the data are counts or measured values."""
    post_fit: bool | None
    """The tabulated background was fitted to these very data; undo that fit. In `yields`, for any other
    source: add the yields after a fit."""
    no_post_fit: bool | None
    """The background was not fitted to these data, whatever it is called."""
    skip_bin: str | Sequence[str] | None
    """Leave out these rows of the tables. Globs work."""
    error_label: str | Sequence[str] | Mapping[str, Any] | None
    """Treat an error as correlated, uncorrelated, statistical, ignored, m3, nuisance or group:NAME. Globs
    work. As text: `LABEL=TREATMENT`."""
    error_unit: Literal["absolute", "percent", "fraction"] | None
    """What errors without a % sign are."""
    error_sides: Literal["sizes", "shifts", "values"] | None
    """What a pair of errors that is never negative is: +a −b, two shifts upwards, or varied values."""
    symmetrise_errors: bool | None
    """Take measured values for a plain Gaussian, with the mean of each error's two sides."""
    yield_unit: Literal["events", "per-width"] | None
    """Whether yields are the events in each bin, or per unit of its width."""
    match_by_position: bool | None
    """Pair rows in order, where their labels do not match."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark of CSV files, where 1,234 could be either."""


class CheckKeywords(
    _TableGroup, _CombineCardGroup, ClientKeywords, _FastprofGroup, _OpthylicGroup, _CombineFitGroup,
    _BinningGroup, total=False
):
    patch: PatchLike | Sequence[PatchLike] | None
    """A JSON-patch file, or a patch's name in the patchset. Or a pyhf patch, or its list of operations."""
    patchset: PatchSetLike | None
    """A pyhf patchset, or a folder of patch files. Or a `pyhf.PatchSet`, or its dict."""
    ignore_digest: bool | None
    """Use a patchset that was made for another workspace."""
    measurement: str | None
    """The workspace's measurement, or an HS3 file's analysis."""
    member: str | None
    """The model to take from a folder or an archive of several."""
    signal: SignalLike | None
    """Yields that replace the signal. A table's name; or an array or list in the order of the model's bins;
    or a dict by bin or channel."""
    rooworkspace: str | None
    """The RooWorkspace to take from a ROOT file, and its ModelConfig."""
    dataset: str | None
    """The RooWorkspace's data set."""


class BatchKeywords(
    _TableGroup, _CombineCardGroup, ClientKeywords, _PredictionGroup, _FastprofGroup, _OpthylicGroup,
    _ParallelGroup, _CombineFitGroup, _BinningGroup, total=False
):
    patch: PatchLike | Sequence[PatchLike] | None
    """A JSON-patch file, or a patch's name in the patchset. Or a pyhf patch, or its list of operations."""
    patchset: PatchSetLike | None
    """A pyhf patchset, or a folder of patch files. Or a `pyhf.PatchSet`, or its dict."""
    ignore_digest: bool | None
    """Use a patchset that was made for another workspace."""
    measurement: str | None
    """The workspace's measurement, or an HS3 file's analysis."""
    member: str | None
    """The model to take from a folder or an archive of several."""
    signal_uncertainty: float | None
    """A relative uncertainty of the whole signal, like 0.1."""
    channel: str | Sequence[str] | None
    """Use only these channels (of an SL: bins). Globs work."""
    control_region: str | Sequence[str] | None
    """Channels that are control regions. Globs work."""
    signal_region: str | Sequence[str] | None
    """Channels that are signal regions. Globs work."""
    drop_group: str | Sequence[str] | None
    """Leave out a partition or nuisance of an SL."""
    scale_group: str | Sequence[str] | Mapping[str, Any] | None
    """Rescale the errors of a partition or nuisance. As text: `NAME=FACTOR`."""
    blind: bool | str | Sequence[str] | None
    """Use the expected background as data: everywhere, or in these channels after a fit to the others."""
    real_zeros: bool | None
    """Data that are all zero under a large expectation are real."""
    fix: str | Sequence[str] | Mapping[str, Any] | None
    """Hold parameters at their start, or at a value. Globs and groups work. As text: `NAME[=VALUE]`."""
    bound: str | Sequence[str] | Mapping[str, Any] | None
    """Give parameters other bounds. Globs and groups work. As text: `NAME=LOW:HIGH`."""
    luminosity: float | str | None
    """Project to another luminosity, with the expectation as data. As text: `FACTOR|OLD:NEW`."""
    statistical_errors: Literal["constant", "sqrt"] | None
    """In a projection, relative errors from simulation and sidebands stay or fall. By default 'sqrt'."""
    systematic_errors: Literal["constant", "sqrt"] | None
    """In a projection, the other relative errors stay or fall. By default 'constant'."""
    rooworkspace: str | None
    """The RooWorkspace to take from a ROOT file, and its ModelConfig."""
    dataset: str | None
    """The RooWorkspace's data set."""


class _ReadGroup(
    _TableGroup, _SignalGroup, _EditGroup, _CombineCardGroup, _FastprofGroup, _ClientGroup, _OpthylicGroup,
    _CombineFitGroup, _BinningGroup, total=False
):
    patch: PatchLike | Sequence[PatchLike] | None
    """A JSON-patch file, or a patch's name in the patchset. Or a pyhf patch, or its list of operations."""
    patchset: PatchSetLike | None
    """A pyhf patchset, or a folder of patch files. Or a `pyhf.PatchSet`, or its dict."""
    ignore_digest: bool | None
    """Use a patchset that was made for another workspace."""
    measurement: str | None
    """The workspace's measurement, or an HS3 file's analysis."""
    member: str | None
    """The model to take from a folder or an archive of several."""
    rooworkspace: str | None
    """The RooWorkspace to take from a ROOT file, and its ModelConfig."""
    dataset: str | None
    """The RooWorkspace's data set."""


class ReadKeywords(_ReadGroup, StrictKeywords, total=False):
    pass


class ImpactKeywords(ReadKeywords, total=False):
    partition: str | Sequence[str] | Mapping[str, Any] | None
    """Combine these nuisance parameters on their own. As text: `NAME=GLOB`."""


class FitKeywords(ReadKeywords, _ParallelGroup, total=False):
    toys: int | None
    """Toys for each hypothesis, or for a goodness of fit; in importance sampling, the most. By default it
    suits the model's size."""
    seed: int | None
    """Seed of the random numbers. By default 1."""


class YieldsKeywords(FitKeywords, total=False):
    pass


class ClsKeywords(YieldsKeywords, total=False):
    method: Literal["asymptotic", "toys", "hybrid", "bayes", "importance"] | None
    """Formulae, profiled toys, or toys from the priors; bayes is for limits, importance for significances. By
    default 'asymptotic'."""


class CompareKeywords(YieldsKeywords, total=False):
    precision: float | None
    """Importance sampling stops at this relative error of the p-value, like 0.05."""


class LimitKeywords(ClsKeywords, total=False):
    expected: Literal["cls", "limits"] | None
    """With toys and hybrid, expected limits come from quantiles of CLs, or of each toy's own limit. By
    default 'cls'."""


class SignificanceKeywords(CompareKeywords, total=False):
    method: Literal["asymptotic", "toys", "hybrid", "bayes", "importance"] | None
    """Formulae, profiled toys, or toys from the priors; bayes is for limits, importance for significances. By
    default 'asymptotic'."""


class ValidateKeywords(ReadKeywords, _ValidationGroup, total=False):
    pass


class ConvertKeywords(ImpactKeywords, _PurposeGroup, total=False):
    sl_method: Literal["auto", "effective", "analytic", "toys"] | None
    """Where the SL's moments come from; auto is effective. By default 'auto'."""
    symmetric: bool | None
    """Leave the third moments out of the SL."""
    moment_toys: int | None
    """Toys for the moments, with the SL method toys. By default 100000."""
    keep: str | Sequence[str] | None
    """Keep a nuisance parameter out of the SL's combination."""
    accuracy: float | None
    """The error of a limit that the SLLS may have, as a share. By default 0.01."""
    exact: str | Sequence[str] | None
    """Variations that the SLLS keeps exact in any case; 'none' makes it purely linear."""
    slls_method: Literal["auto", "paper"] | None
    """paper is: nothing exact, nominal, exponential, one-step. By default 'auto'."""
    expansion: Literal["auto", "nominal", "null", "best", "mid"] | None
    """The SLLS's expansion point. By default 'auto'."""
    yields: Literal["auto", "linear", "exponential"] | None
    """The form of the yields of an SLLS with nothing exact. By default 'auto'."""
    profiling: Literal["auto", "iterate", "one-step"] | None
    """The SLLS's profiling; auto iterates. By default 'auto'."""
    seed: int | None
    """Seed of the random numbers. By default 1."""


class GridKeywords(
    _TableGroup, _ConvertGroup, _EditGroup, _CombineCardGroup, ClientKeywords, _PredictionGroup,
    _FastprofGroup, _OpthylicGroup, _ParallelGroup, _CombineFitGroup, _BinningGroup, total=False
):
    forms: Literal["sl", "slls", "measurement"] | Sequence[Literal["sl", "slls", "measurement"]] | None
    """The forms to make. A measurement gets its summary in any case. By default ('sl', 'slls')."""
    title: str | None
    """The report's title."""
    attach_full: bool | None
    """Attach the full model and its patchset to the submission."""
    m3_label: bool | None
    """Write third moments as an error labelled m3, as the SL paper does."""
    patchset: PatchSetLike | None
    """A pyhf patchset, or a folder of patch files. Or a `pyhf.PatchSet`, or its dict."""
    ignore_digest: bool | None
    """Use a patchset that was made for another workspace."""
    measurement: str | None
    """The workspace's measurement, or an HS3 file's analysis."""
    member: str | None
    """The model to take from a folder or an archive of several."""
    signal_uncertainty: float | None
    """A relative uncertainty of the whole signal, like 0.1."""
    poi: str | None
    """The parameter of interest that scans and limits are about, and any others after commas."""
    poi_range: tuple[float | None, float | None] | str | Sequence[str] | Mapping[str, Any] | None
    """Its bounds, or those of another by name. As text: `[NAME=]LOW:HIGH`."""
    term: str | Sequence[str] | Mapping[str, Any] | None
    """Add yields times an expression in parameters of interest. As text: `EXPRESSION=TABLE[:COLUMN]`."""
    reparametrise: str | Sequence[str] | Mapping[str, Any] | None
    """Replace a parameter of interest by an expression in new ones. As text: `POI=EXPRESSION`."""
    channel: str | Sequence[str] | None
    """Use only these channels (of an SL: bins). Globs work."""
    control_region: str | Sequence[str] | None
    """Channels that are control regions. Globs work."""
    signal_region: str | Sequence[str] | None
    """Channels that are signal regions. Globs work."""
    drop_group: str | Sequence[str] | None
    """Leave out a partition or nuisance of an SL."""
    scale_group: str | Sequence[str] | Mapping[str, Any] | None
    """Rescale the errors of a partition or nuisance. As text: `NAME=FACTOR`."""
    rooworkspace: str | None
    """The RooWorkspace to take from a ROOT file, and its ModelConfig."""
    dataset: str | None
    """The RooWorkspace's data set."""


class ExportKeywords(ConvertKeywords, _ExporterGroup, total=False):
    forms: Literal["sl", "slls", "measurement"] | Sequence[Literal["sl", "slls", "measurement"]] | None
    """The forms to make. A measurement gets its summary in any case. By default ('sl', 'slls')."""
    add_to: FilePath | None
    """A HEPData submission to add the tables to."""
    attach_full: bool | None
    """Attach the full model and its patchset to the submission."""
    m3_label: bool | None
    """Write third moments as an error labelled m3, as the SL paper does."""


class PruneKeywords(ConvertKeywords, _PruneGroup, _ParallelGroup, total=False):
    limit_tolerance: float | None
    """Allowed relative error of the limits, or of a measurement's distances. By default 0.05."""
    t_tolerance: float | None
    """Allowed |Δt| along the scan. By default 0.5."""
    engine: Literal["hepsl", "pyhf"] | None
    """Who fits the full model. By default 'hepsl'."""
    skip_reuse: bool | None
    """Try no other signals, which makes the verdict partial."""
    toy_check: int | None
    """Compare by this many toys too."""


class ReleaseKeywords(GridKeywords, total=False):
    require: Literal["sl", "slls", "measurement"] | Sequence[Literal["sl", "slls", "measurement"]] | None
    """Fail unless this form passes."""
    add_to: FilePath | None
    """A HEPData submission to add the tables to."""
    limit_tolerance: float | None
    """Allowed relative error of the limits, or of a measurement's distances. By default 0.05."""
    t_tolerance: float | None
    """Allowed |Δt| along the scan. By default 0.5."""
    engine: Literal["hepsl", "pyhf"] | None
    """Who fits the full model. By default 'hepsl'."""
    skip_reuse: bool | None
    """Try no other signals, which makes the verdict partial."""
    toy_check: int | None
    """Compare by this many toys too."""
    patch: PatchLike | Sequence[PatchLike] | None
    """A JSON-patch file, or a patch's name in the patchset. Or a pyhf patch, or its list of operations."""
    signal: SignalLike | None
    """Yields that replace the signal. A table's name; or an array or list in the order of the model's bins;
    or a dict by bin or channel."""
