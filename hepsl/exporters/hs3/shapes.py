"""Parametric shapes as HS3's distributions."""

from hepsl.errors import InputError
from hepsl.exporters.hs3.objects import Hs3Objects, Json
from hepsl.formats.hs3 import formula, joined
from hepsl.models.expressions import Expression
from hepsl.models.shapes import CrystalBall, Exponential, FormulaShape, Gaussian, Polynomial, Shape
from hepsl.models.shapes.at_centres import AtCentres
from hepsl.models.shapes.base import Window


def density_entry(objects: Hs3Objects, name: str, shape: Shape, x: str, window: Window) -> Json:
    """The type and the keys of the distribution `name`, in the observable `x`."""
    given = [objects.translated(argument) for argument in shape.arguments.values()]

    def keys(*names: str) -> Json:
        return {key: objects.reference(f"{name}_{key}", one) for key, one in zip(names, given, strict=True)}

    shape = shape.shape if isinstance(shape, AtCentres) else shape
    if isinstance(shape, Gaussian):
        return {"type": "gaussian_dist", "x": x, **keys("mean", "sigma")}
    if isinstance(shape, Exponential):
        return {
            "type": "exponential_dist",
            "x": x,
            "c": objects.reference(f"{name}_c", formula("-a", a=given[0])),
        }
    if isinstance(shape, CrystalBall) and len(given) == 4:
        return {"type": "crystalball_dist", "m": x, **keys("m0", "sigma", "alpha", "n")}
    if isinstance(shape, CrystalBall):
        sides = keys("m0", "sigma_L", "alpha_L", "n_L", "alpha_R", "n_R")
        return {"type": "crystalball_doublesided_dist", "m": x, **sides, "sigma_R": sides["sigma_L"]}
    if isinstance(shape, Polynomial):
        if not given:
            return {"type": "uniform_dist", "x": [x]}
        t = formula("(2*x - ends)/width", x=Expression(x), ends=sum(window), width=window[1] - window[0])
        terms = [formula("c*t^n", c=c, t=t, n=n) for n, c in enumerate(given, start=1)]
        return {"type": "generic_dist", "expression": objects.text(joined("+", [Expression(1.0), *terms]))}
    if isinstance(shape, FormulaShape):
        names = {
            one: x if one == shape.observable else objects.names[one] for one in shape.expression.names()
        }
        density = shape.expression.substitute({one: Expression(new) for one, new in names.items()})
        return {"type": "generic_dist", "expression": objects.text(density)}
    raise InputError("its shape is a Python function, which HS3 cannot hold")
