"""The .info file of a MadAnalysis 5 analysis."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hepsl.exporters.protocol import Exported, ExportRequest
from hepsl.exporters.recasting.options import LuminosityOptions, warn_if_missing
from hepsl.exporters.recasting.regions import RecastAnalysis


class MadAnalysisExporter:
    options = LuminosityOptions
    file_name = "analysis.info"

    def export(self, request: ExportRequest[LuminosityOptions]) -> Exported:
        from hepsl.exporters.recasting.moments import recast

        analysis, loss = recast(request, "MadAnalysis", with_limits=False)
        warn_if_missing(request.options, ["integrated_luminosity"], "MadAnalysis")
        return Exported(_info(analysis, request.options.integrated_luminosity), loss)


def _info(analysis: RecastAnalysis, luminosity: float | None) -> bytes:
    root = Element("analysis", id=analysis.name, cov_subset="all")
    if luminosity is not None:
        SubElement(root, "lumi").text = repr(luminosity)
    for at, name in enumerate(analysis.regions):
        region = SubElement(root, "region", type="signal", id=name)
        for tag, values in (("nobs", analysis.observed), ("nb", analysis.m1), ("deltanb", analysis.errors)):
            SubElement(region, tag).text = repr(float(values[at])).removesuffix(".0")
        for other, value in zip(analysis.regions, analysis.m2[at].tolist(), strict=True):
            SubElement(region, "covariance", region=other).text = repr(value)
    indent(root)
    return f"{tostring(root, encoding='unicode')}\n".encode()
