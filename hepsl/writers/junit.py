"""Verdicts as JUnit XML, which CI systems display."""

from collections.abc import Collection, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hepsl.display import show
from hepsl.models.validated import NO_FULL_MODEL
from hepsl.validation.result import Validation, percent

_PARTIAL = "partial verdict: --skip-reuse left all other signals untried"


def junit_xml(validations: Sequence[Validation], required: Collection[str] = ()) -> bytes:
    """One test for each form. An unseen signal outside the tolerances is skipped: the form's test has the verdict."""
    return _document([_suite(validation, required) for validation in validations])


def junit_xml_of_several(
    validations: Mapping[str, Mapping[str, Validation]], errors: Mapping[str, str], required: Collection[str]
) -> bytes:
    """Both are by the name of the likelihood."""
    suites = [_suite(one, required, name) for name, forms in validations.items() for one in forms.values()]
    for name, error in errors.items():
        suites.append(Element("testsuite", name=f"hepsl {name}"))
        case = SubElement(suites[-1], "testcase", classname=f"hepsl.{name}", name=f"{name} can be released")
        SubElement(case, "failure", type="error", message=show(error))
    return _document(suites)


def _suite(validation: Validation, required: Collection[str], likelihood: str = "") -> Element:
    suite = Element("testsuite", name=" ".join(filter(None, ["hepsl", likelihood, validation.name])))
    classname = ".".join(filter(None, ["hepsl", likelihood, validation.form]))

    def case(name: str, skipped: str | None = None) -> Element:
        found = SubElement(suite, "testcase", classname=classname, name=show(name))
        if skipped:
            SubElement(found, "skipped", message=show(skipped))
        return found

    # A form that a measurement does not need, or an SL beside its summary, is no reason to fail.
    is_optional = validation.measurement and validation.form not in required
    is_optional &= validation.form == "sl" or not (validation.made or validation.full_model)
    skipped = NO_FULL_MODEL if validation.passed is None else "; ".join(validation.failures) * is_optional
    verdict = case(
        f"{validation.name} agrees with the full model" + " (partial)" * validation.partial, skipped
    )
    SubElement(verdict, "system-out").text = "\n".join(map(show, str(validation).splitlines()))
    if validation.failures and not skipped:
        kind = "required" if validation.form in required else "validation"
        SubElement(verdict, "failure", type=kind, message=show("; ".join(validation.failures)))
    if validation.partial:
        case(f"{validation.name} holds for unseen signals", _PARTIAL)
    if validation.gaussian is not None and validation.full_model:
        case("the plain Gaussian agrees with the full model", "; ".join(validation.gaussian.failures))
    for use in (use for use in validation.uses.values() if not use.decides):
        case(f"{validation.name} holds for {use.description}", "; ".join(use.failures))
    for row in validation.deciding.signals if validation.deciding else ():
        errors = f"observed limit {percent(row.observed_error)}, expected {percent(row.expected_error)}"
        case(
            f"untuned signal: {row.name}",
            None if row.passed else row.problem or f"outside the tolerances: {errors}",
        )
    return suite


def _document(suites: Sequence[Element]) -> bytes:
    root = Element("testsuites", name="hepsl")
    root.extend(suites)
    for element in (root, *root):
        for name, tag in (("tests", "testcase"), ("failures", "failure"), ("skipped", "skipped")):
            element.set(name, str(len(element.findall(f".//{tag}"))))
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
