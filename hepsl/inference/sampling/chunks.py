"""Random work in chunks of fixed size, each with its own seed, so that workers change nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hepsl.models.likelihood import Likelihood
from hepsl.parallel import ParallelOptions, run_tasks
from hepsl.progress import track

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Chunk:
    seed: int
    number: int
    size: int

    def generator(self, purpose: str) -> np.random.Generator:
        """The same numbers whenever it is asked for the same purpose."""
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(self.number, *purpose.encode()))
        )


def split(toys: int, size: int, seed: int, first: int = 0) -> list[Chunk]:
    return [
        Chunk(seed, number, min(size, toys - start))
        for number, start in enumerate(range(0, toys, size), first)
    ]


def run(
    function: Callable[[Shared, Task], Outcome],
    shared: Shared,
    tasks: Sequence[Task],
    options: ParallelOptions,
    label: str,
) -> list[Outcome]:
    """The outcomes in the order of the tasks."""
    outcomes: list[Any] = [None] * len(tasks)
    for position, outcome in track(run_tasks(function, shared, tasks, options), label, len(tasks)):
        outcomes[position] = outcome
    return outcomes


def affordable(model: Likelihood, budget: float, least: int, most: int) -> int:
    """A round number of toys, fewer for a larger model. It never depends on the clock."""
    count = budget / (len(model.bins) + len(model.parameters))
    return int(np.clip(float(f"{count:.1g}"), least, most))
