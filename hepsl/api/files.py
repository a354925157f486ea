"""Checking, fetching and writing files that are no records."""

from __future__ import annotations

from typing import Any, Literal

from typing_extensions import Unpack

from hepsl.api import keywords
from hepsl.api.arguments import FilePath
from hepsl.api.public import model_in, public
from hepsl.diagnostics import collecting, note, report
from hepsl.inference.fitted_yields import FittedYields
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.yield_tables import YieldTable
from hepsl.option_values import number_in
from hepsl.pipeline import check as checking
from hepsl.pipeline import fetch as fetching
from hepsl.pipeline.example import ExampleFiles, write_example
from hepsl.pipeline.fetch import FetchResult
from hepsl.pipeline.inference import yields as yield_files
from hepsl.pipeline.loading.job import Source
from hepsl.readers.edit_options import EditOptions, SignalOptions
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.readers.options import ReadOptions
from hepsl.validation.check_result import CheckResult

_AFTER_READING = {*EditOptions.names(), *SignalOptions.names()} - {"signal"}


@public(reads=True, without=_AFTER_READING, ignoring=[ReadOptions])
def check(path: FilePath, **options: Unpack[keywords.CheckKeywords]) -> CheckResult:
    """Checks a HEPData submission, a table, a record or a release before anyone relies on it.

    Args:
        path: The file, folder, archive or HEPData identifier.
        **options: How its tables are read, as for `load`.

    Returns:
        `.passed`, and the `.findings`, the gravest first.

    Examples:
        >>> import hepsl
        >>> saved = hepsl.save(hepsl.sl_from_arrays([10], [[4]], observed=[16]), "sl.json")
        >>> hepsl.check("sl.json").passed
        True
    """
    return checking.check(path, ReadOptions.of(options))


@public(ClientOptions)
def fetch(
    identifier: str,
    output: FilePath | None = None,
    *,
    likelihood: bool = False,
    **options: Unpack[keywords.ClientKeywords],
) -> FetchResult:
    """Downloads a HEPData record, table or resource.

    Args:
        identifier: Like "ins1234567" or "98765v2"; the DOI of a record, table or resource; or a hepdata.net URL.
        output: The folder or the file to put it in. By default it is named after the record.
        likelihood: Take only the record's HistFactory and HS3 models.
        **options: The server and the cache.

    Returns:
        The `.files` written, and which of them are `.likelihoods`.

    Examples:
        >>> import hepsl
        >>> fetched = hepsl.fetch("ins111", "record")  # doctest: +SKIP
        >>> "record/submission.yaml" in fetched.files  # doctest: +SKIP
        True
    """
    return fetching.fetch(identifier, output, ReadOptions.of(options), likelihood)


@public(SamplingOptions, reads=True, without=["precision"], ignoring=[SamplingOptions])
def yields(
    source: Source,
    *,
    mu: float | None = None,
    fitted: bool = False,
    latex: FilePath | None = None,
    names: FilePath | None = None,
    digits: int | None = None,
    plots: FilePath | None = None,
    **options: Unpack[keywords.YieldsKeywords],
) -> YieldTable | FittedYields:
    """Each sample's yield and uncertainties before any fit; with `post_fit=True`, also after one.

    For tables and other moments that hepsl did not make, `post_fit` says, as everywhere, that their background was
    fitted to their data. `fitted` asks for the fit with any source.

    Args:
        source: The model, or where it is, as for `load`.
        mu: The signal strength. By default it is 1, and floats in a fit; 0 gives the fit of the background alone.
        fitted: Give the yields before and after a fit, with the bins' covariance.
        latex: A file for LaTeX tables of the yields and the systematics.
        names: A dictionary file for those: on each line a name, then its LaTeX.
        digits: Their digits after the point. By default these suit the errors.
        plots: A folder for pictures of each bin's distributions.
        **options: `toys` and `seed`; and how the source is read, as for `load`.

    Returns:
        `.bins`, each with its samples. After a fit also the bins' `.covariance`.

    Examples:
        >>> import hepsl
        >>> files = hepsl.example("example")
        >>> table = hepsl.yields("example/recipe.yaml", channel="SR_2jets", toys=1000)
        >>> table.bins[0].name
        'SR_2jets[0]'
        >>> after = hepsl.yields("example/recipe.yaml", post_fit=True, mu=0)
        >>> control = after.bins[0]
        >>> control.observed, round(control.total_background.post_fit)
        (390.0, 393)
    """
    strength = None if mu is None else number_in(mu, "mu")
    outputs: dict[str, Any] = {"latex": latex, "names": names, "digits": digits, "plots": plots}
    model = None
    if options.get("post_fit") and not options.get("no_post_fit"):
        # Only reading the source shows which of its two meanings the option has.
        with collecting():
            trial = model_in(source, {**options, "post_fit": False, "no_post_fit": True})
        if not yield_files.has_given_moments(trial):
            model, fitted = trial, True
            report(model.diagnostics)
        elif not fitted:
            note(
                "post_fit_reading",
                "--post-fit says that this background was fitted; --fitted adds the yields after a fit",
            )
    model = model or model_in(source, options)
    if fitted:
        return yield_files.yields_after_fit(model, mu=strength, **outputs)
    return yield_files.yields(
        model, SamplingOptions.among(options), mu=1.0 if strength is None else strength, **outputs
    )


@public()
def example(
    folder: FilePath,
    *,
    kind: Literal["search", "diphoton", "unfolding", "datacard"] = "search",
    **options: Unpack[keywords.StrictKeywords],
) -> ExampleFiles:
    """Writes the built-in example: an invented search, with a recipe to release it.

    Args:
        folder: Where to write it.
        kind: A binned search with a patchset, an unbinned peak, a measurement, or a Combine card with ROOT files.

    Returns:
        The files `.written`.

    Examples:
        >>> import hepsl
        >>> hepsl.example("example").written
        ('example/workspace.json', 'example/patchset.json', 'example/signal.csv', 'example/recipe.yaml')
    """
    return write_example(folder, kind)
