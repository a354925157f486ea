"""Plants a random sample of cosmic-ray's faults, one at a time, and counts those that the tests notice.

    pip install cosmic-ray coverage
    python tools/mutation_sample.py --count 100 --seed 1

It works on a scratch copy, on one core, on Linux. A first run of the tests finds the lines that each reaches. Each
mutant then meets those that reach its line, the quickest first, for `--seconds`. A slower test might yet kill a
survivor, and some survivors change nothing, so the share is a lower bound.
"""

import argparse
import importlib
import json
import os
import random
import re
import resource
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import coverage
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

ROOT = Path(__file__).resolve().parents[1]
MODULES = [
    "hepsl/converters/**/*.py",
    "hepsl/validation/*.py",
    "hepsl/inference/asymptotic.py",
    "hepsl/inference/signals/asymptotic.py",
    "hepsl/inference/signals/statistics.py",
]
TESTS = [
    "tests/converters",
    "tests/validation",
    *(
        f"tests/inference/test_{name}.py"
        for name in ("asymptotic", "closed_forms", "many_signals", "several_pois")
    ),
    *(
        f"tests/pipeline/test_{name}.py"
        for name in ("check", "combine", "edits", "export", "grid", "prune", "release")
    ),
]
# Slips that a person could make. The rest, such as << for +, mostly crash, and would flatter the share.
OPERATORS = re.compile(
    r"BinaryOperator_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|Pow_Mul|BitAnd_BitOr)$"
    r"|ComparisonOperator_(Eq_NotEq|NotEq_Eq|Lt_Gt|Gt_Lt|LtE_GtE|GtE_LtE|Is_IsNot|IsNot_Is)$"
    r"|Delete_(USub|Not|Invert)$|AddNot|AndWithOr|OrWithAnd|TrueWithFalse|FalseWithTrue|NumberReplacer"
    r"|BreakWithContinue|ContinueWithBreak|ZeroIterationForLoop"
)
_MOST_BYTES = 4 << 30


class Mutant(NamedTuple):
    path: str
    line: int
    operator: str
    occurrence: int


def mutants(within: str) -> Iterator[Mutant]:
    operators = {name: get_operator(name)() for name in sorted(operator_names()) if OPERATORS.search(name)}
    for path in sorted(path for pattern in MODULES for path in Path().glob(pattern)):
        if not path.is_relative_to(within):
            continue
        nodes = list(ast_nodes(get_ast(path.read_text())))
        for name, operator in operators.items():
            lines = [start[0] for node in nodes for start, _ in operator.mutation_positions(node)]
            # A number is moved both up and down. One of the two will do.
            step = 2 if "NumberReplacer" in name else 1
            yield from (Mutant(str(path), lines[at], name, at) for at in range(0, len(lines), step))


class Survey:
    """A pytest plugin that notes the lines and the CPU time of each test and of each shared fixture."""

    def __init__(self) -> None:
        self.coverage = coverage.Coverage(data_file=None, include=MODULES)
        self.seconds: dict[str, float] = defaultdict(float)
        self.parts: dict[str, list[str]] = {}
        self._part, self._since = "", time.process_time()

    def _turn_to(self, part: str) -> str:
        before, now = self._part, time.process_time()
        self.seconds[before] += now - self._since
        self._part, self._since = part, now
        self.coverage.switch_context(part)
        return before

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        items[:] = [item for item in items if "data" not in item.fixturenames]

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Any:
        shared = f"{fixturedef.func.__module__.rpartition('.')[2]} {fixturedef.argname}"
        before = self._turn_to(self._part if fixturedef.scope == "function" else shared)
        try:
            return (yield)
        finally:
            self._turn_to(before)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: Any) -> Any:
        shared = [f"{home} {name}" for home in ("conftest", item.path.stem) for name in item.fixturenames]
        self.parts[item.nodeid] = [item.nodeid, *shared]
        self._turn_to(item.nodeid)
        try:
            return (yield)
        finally:
            self._turn_to("")

    def run(self, tests: list[str]) -> int:
        self.coverage.start()
        status = pytest.main(["-q", "-x", "-m", "not slow", *tests], [self])
        self.coverage.stop()
        data = self.coverage.get_data()
        lines = {os.path.relpath(path): data.contexts_by_lineno(path) for path in data.measured_files()}
        Path("survey.json").write_text(json.dumps([lines, self.parts, self.seconds]))
        return status


def chosen_tests(mutant: Mutant, survey: list[Any], budget: float) -> list[str]:
    lines, parts, seconds = survey
    by_line = lines.get(mutant.path, {})
    reaching = set(by_line.get(str(mutant.line), ()))
    if reaching == {""}:
        # Run on import, like a constant: any user of the module may notice.
        reaching = {part for some in by_line.values() for part in some}
    waiting, chosen, paid = [test for test in parts if reaching & set(parts[test])], [], set()

    def cost(test: str) -> float:
        return sum(seconds.get(part, 0) for part in parts[test] if part not in paid)

    while waiting:
        test = min(waiting, key=cost)
        budget -= cost(test)
        if budget < 0 and chosen:
            break
        waiting.remove(test)
        chosen.append(test)
        paid.update(parts[test])
    return chosen


def forked(job: Callable[[], int], seconds: int | None = None) -> int:
    """The exit status. A child imports hepsl afresh, but inherits the slow libraries."""
    sys.stdout.flush()
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    try:
        if seconds:
            resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
            resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        status = job()
        sys.stdout.flush()
        os._exit(status)
    finally:
        os._exit(3)


def fate(mutant: Mutant, tests: list[str], seconds: float) -> tuple[str, str]:
    """What became of it, and its line."""
    path = Path(mutant.path)
    source = path.read_text()
    mutated = mutate_code(source, get_operator(mutant.operator)(), mutant.occurrence)
    pairs = zip(source.splitlines(), mutated.splitlines(), strict=False)
    line = next(new.strip() for old, new in pairs if new != old)
    if not tests:
        return "unreached", line

    def job() -> int:
        # Compiled files are told apart only by size and second, so the mutant must neither read nor leave one.
        sys.dont_write_bytecode = True
        Path(importlib.util.cache_from_source(mutant.path)).unlink(missing_ok=True)
        return pytest.main(["-x", "--tb=no", *tests])

    path.write_text(mutated)
    status = forked(job, int(3 * seconds) + 15)
    path.write_text(source)
    return "survived" if status == 0 else "timeout" if status < 0 else "killed", line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tests", nargs="*", default=TESTS, help="those on real inputs are left out")
    parser.add_argument("--count", type=int, default=100, help="how many mutants")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=6, help="of tests for each mutant")
    parser.add_argument("--within", default="hepsl", metavar="PATH", help="only this folder or file")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="these numbers of the sample")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", OPENBLAS_NUM_THREADS="1")
    os.environ.pop("PYTHONPATH", None)
    sys.dont_write_bytecode = False
    for name in ("scipy.stats", "scipy.optimize", "pyhf", "matplotlib.figure", "jinja2", "rich.console"):
        importlib.import_module(name)
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(ROOT, scratch, ignore=shutil.ignore_patterns(".*", "out"), dirs_exist_ok=True)
        os.chdir(scratch)
        sys.path.insert(0, scratch)
        if forked(lambda: Survey().run(options.tests)):
            sys.exit("The tests must pass before any fault is planted.")
        survey, fates = json.loads(Path("survey.json").read_text()), Counter()
        everyone = list(mutants(options.within))
        random.Random(options.seed).shuffle(everyone)
        for number in options.only or range(1, options.count + 1):
            mutant = everyone[number - 1]
            found, line = fate(mutant, chosen_tests(mutant, survey, options.seconds), options.seconds)
            fates[found] += 1
            print(f"{number} {found} {mutant.path}:{mutant.line} {mutant.operator.split('/')[1]}: {line}")
    noticed = fates["killed"] + fates["timeout"]
    print(f"{noticed} of {fates.total()} noticed, out of {len(everyone)} possible: {dict(fates)}")


if __name__ == "__main__":
    main()
