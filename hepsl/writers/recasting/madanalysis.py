"""The .info file of a MadAnalysis 5 analysis."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hepsl.writers.recasting.regions import RecastAnalysis


def madanalysis_info(analysis: RecastAnalysis) -> bytes:
    root = Element("analysis", id=analysis.name, cov_subset="all")
    if analysis.luminosity is not None:
        SubElement(root, "lumi").text = repr(analysis.luminosity)
    for at, name in enumerate(analysis.regions):
        region = SubElement(root, "region", type="signal", id=name)
        for tag, values in (("nobs", analysis.observed), ("nb", analysis.m1), ("deltanb", analysis.errors)):
            SubElement(region, tag).text = repr(float(values[at])).removesuffix(".0")
        for other, value in zip(analysis.regions, analysis.m2[at].tolist(), strict=True):
            SubElement(region, "covariance", region=other).text = repr(value)
    indent(root)
    return f"{tostring(root, encoding='unicode')}\n".encode()
