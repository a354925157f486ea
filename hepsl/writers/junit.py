"""Verdicts as JUnit XML, which CI systems display."""

from collections.abc import Collection, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hepsl.display import show
from hepsl.validation.result import Validation, percent


def junit_xml(validations: Sequence[Validation], required: Collection[str] = ()) -> bytes:
    """One test for each form. An unseen signal outside the tolerances is skipped: the form's test has the verdict."""
    root = Element("testsuites", name="hepsl")
    for validation in validations:
        document = validation.document
        suite = SubElement(root, "testsuite", name=f"hepsl {validation.name}")
        verdict = _case(suite, validation, f"{validation.name} agrees with the full model")
        SubElement(verdict, "system-out").text = "\n".join(map(show, str(validation).splitlines()))
        if not validation.passed:
            kind = "required" if document["form"] in required else "validation"
            SubElement(verdict, "failure", type=kind, message=show("; ".join(document["failures"])))
        for row in document["untuned"]["signals"] if document["untuned"] else ():
            case = _case(suite, validation, f"untuned signal: {row['name']}")
            if not row["passed"]:
                errors = f"observed limit {percent(row['observed_error'])}, expected {percent(row['expected_error'])}"
                SubElement(
                    case, "skipped", message=show(row["problem"] or f"outside the tolerances: {errors}")
                )
    for element in (root, *root):
        for name, tag in (("tests", "testcase"), ("failures", "failure"), ("skipped", "skipped")):
            element.set(name, str(len(element.findall(f".//{tag}"))))
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _case(suite: Element, validation: Validation, name: str) -> Element:
    return SubElement(suite, "testcase", classname=f"hepsl.{validation.document['form']}", name=show(name))
