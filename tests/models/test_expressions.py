import math
import random

import numpy as np
import pytest

from hepsl.errors import InputError
from hepsl.models.expressions import FUNCTIONS, parse, quoted
from hepsl.models.jets import Jet

A, B = 0.7, 1.9


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("8/4*2", 4),
        ("1 - (2 - 3) - 4", -2),
        ("1e−2 − .5", -0.49),
        ("(-a)^3", -(A**3)),
        ("pow(a, b) * Exp(-a) / sqrt(b)", A**B * math.exp(-A) / math.sqrt(B)),
        ("min(a, b) + 2*max(a, b) + abs(a - b)", A + 2 * B + B - A),
        ("log10(1000) + log(b) + tanh(a)", 3 + math.log(B) + math.tanh(A)),
        (
            "sin(a) + 2*cos(a) + 3*tan(a) + atan(b)",
            math.sin(A) + 2 * math.cos(A) + 3 * math.tan(A) + math.atan(B),
        ),
    ],
)
def test_values(text, expected):
    assert parse(text).evaluate({"a": A, "b": B}) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["plain", "μ", "gamma[0]", "a b", "1st", "back`tick", "exp", "+", "-"])
def test_any_name_can_be_quoted(name):
    expression = parse(f"2*{quoted(name)} - {quoted(name)}")
    assert expression.names() == [name]
    assert parse(str(expression)).evaluate({name: 3.0}) == 3


def test_substitution_keeps_precedence():
    changed = parse("x^2 / y - x").substitute({"x": parse("a - b"), "y": parse("a*b")})
    assert changed.names() == ["a", "b"]
    assert parse(str(changed)).evaluate({"a": A, "b": B}) == pytest.approx((A - B) ** 2 / (A * B) - (A - B))


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "2", "0.3"])
    one, other = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    function = rng.choice(list(FUNCTIONS))
    call = f"{function}({', '.join([one, other][: FUNCTIONS[function][0]])})"
    return rng.choice(
        [f"({one}{symbol}{other})" for symbol in "+-*/^"] + [f"-{one}", f"{one}*{other}", call, call]
    )


def test_random_formulas_print_back_and_have_the_right_derivatives():
    rng, checked, step = random.Random(1), 0, 1e-4
    for _ in range(400):
        expression = parse(random_formula(rng, 3))
        at = {"a": A, "b": B}
        np.testing.assert_equal(parse(str(expression)).evaluate(at), expression.evaluate(at))
        grid = np.array([-step, 0, step])
        f = expression.evaluate({"a": A + grid[:, None], "b": B + grid}) + np.zeros((3, 3))
        jet = expression.evaluate(
            {"a": Jet(np.float64(A), {0: 1.0}, {}), "b": Jet(np.float64(B), {1: 1.0}, {})}
        )
        if (
            not isinstance(jet, Jet)
            or not np.isfinite(f).all()
            or not 1e-9 < abs(f[1, 1]) < 50
            or np.ptp(f) > 4e-3
        ):
            continue
        found = [
            jet.first.get(0, 0),
            jet.first.get(1, 0),
            jet.second.get((0, 0), 0),
            jet.second.get((0, 1), 0),
        ]
        if np.isnan(found).all():
            continue  # A negative base has no derivative in its exponent, even where that happens to be whole.
        expected = [
            (f[2, 1] - f[0, 1]) / (2 * step),
            (f[1, 2] - f[1, 0]) / (2 * step),
            (f[2, 1] - 2 * f[1, 1] + f[0, 1]) / step**2,
            (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / (4 * step**2),
        ]
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-5, err_msg=str(expression))
        checked += 1
    assert checked > 150


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "its end"),
        ("a +", "its end"),
        ("2 a", "an operator in place of 'a' at character 3"),
        ("(a", r"needs '\)'"),
        ("1,5", "an operator"),
        ("1e999", "finite"),
        ("exq(a)", "did you mean 'exp'"),
        ("pow(a)", "needs ','"),
        ("__import__('os')", "unknown function"),
        ("a.real", "an operator"),
        ("(" * 5000 + "a" + ")" * 5000, "nesting"),
        ("a" + "/a" * 5000, "nesting"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_a_long_sum_is_fine_but_runaway_substitution_is_not():
    assert parse("+".join(["a"] * 5000)).evaluate({"a": 2.0}) == 10_000
    expression = parse("a")
    with pytest.raises(InputError, match="operations"):
        for _ in range(40):
            expression = parse("a*a").substitute({"a": expression})


def test_no_text_gives_a_traceback():
    rng, parsed = random.Random(2), 0
    pieces = [*"ab+-*/^()(),.`e10 \n−µ²", "**", "exp(", "max(", "1e308", "0"]
    for _ in range(5000):
        try:
            expression = parse("".join(rng.choices(pieces, k=rng.randint(1, 7))))
        except InputError:
            continue
        values = dict.fromkeys(expression.names(), 0.0)
        np.testing.assert_equal(parse(str(expression)).evaluate(values), expression.evaluate(values))
        parsed += 1
    assert parsed > 300


def test_a_huge_formula_is_refused_before_its_end_is_read():
    with pytest.raises(InputError, match="200,001 is beyond"):
        parse("a+" * 375_000 + ")")
