"""The plot of any result, as a file."""

from pathlib import Path

from matplotlib.figure import Figure

from hepsl.errors import InputError
from hepsl.formats.atomic import write_file
from hepsl.inference.impacts import ImpactResult
from hepsl.inference.plane import PlaneResult
from hepsl.inference.results import ScanResult
from hepsl.inference.sampling.results import ClsScan, SampledCls, SampledLimit, SampledSignificance
from hepsl.plots import fits, toys
from hepsl.plots.figures import labelled_by_data, rendered, style

_KINDS = ("png", "pdf", "svg")


def plot_kind(path: str | Path) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _KINDS:
        raise InputError(f"a plot's file must end in .png, .pdf or .svg, unlike '{path}'")
    return kind


def write_plot(result: object, path: str | Path) -> None:
    kind = plot_kind(path)
    with style():
        drawn = _figure_of(result)
        if drawn is None:
            raise InputError(
                f"{path} is not written: this result has no toys and no curve; "
                "for a curve use `hepsl cls --mu 0:5:21`"
            )
        write_file(path, rendered(labelled_by_data(drawn, bool(getattr(result, "blinded", ()))), kind))


def _figure_of(result: object) -> Figure | None:
    match result:
        case ScanResult():
            return fits.scan_figure(result)
        case PlaneResult():
            return fits.plane_figure(result)
        case ImpactResult():
            return fits.impact_figure(result)
        case ClsScan() | SampledLimit():
            return toys.result_figure(result)
        case SampledCls() | SampledSignificance() if result.statistic is not None:
            return toys.result_figure(result)
    return None
