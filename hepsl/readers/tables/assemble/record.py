"""From columns in the same bins to the record of a simplified likelihood."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats import table_labels
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_record import ControlRegions, SLRecord
from hepsl.readers.tables import headers
from hepsl.readers.tables.assemble.gaussian import (
    has_constraint,
    invertible,
    is_definite,
    rows_lost_in_rounding,
)
from hepsl.readers.tables.assemble.interpretation import Interpretation
from hepsl.readers.tables.coverage import Placement, best_cover, covariance_from
from hepsl.readers.tables.errors import combination
from hepsl.readers.tables.errors.labels import Treatment
from hepsl.readers.tables.errors.sources import ErrorSource, covariance_of
from hepsl.readers.tables.matrix import COVARIANCE
from hepsl.readers.tables.roles.own_tables import is_own
from hepsl.readers.tables.rows.match import MatchedColumns
from hepsl.readers.tables.table import UnsettledError
from hepsl.vocabulary import Term, says


def assembled(
    columns: MatchedColumns, covers: Sequence[str], may_be_exact: bool
) -> tuple[SLRecord, Interpretation]:
    """`covers` says which errors each matrix stands for. With `may_be_exact`, the background needs no errors."""
    builder = _RecordBuilder(columns)
    builder.apply_matrices(covers)
    if not may_be_exact:
        _require_errors(columns)
    return builder.record(), builder.interpretation


class _RecordBuilder:
    """Works on all the rows of the reference column, and drops those that are no bins at the end."""

    def __init__(self, columns: MatchedColumns) -> None:
        self._columns = columns
        self._backgrounds, self._observed, self._reference = (
            columns.backgrounds,
            columns.observed,
            columns.reference,
        )
        self._third_moment, self._signal = columns.third_moment, columns.signal
        self._of_background, self._of_data = columns.of_background, columns.of_data
        self._usable, self._is_measured = columns.usable, columns.is_measured
        self._background_matrix, self._data_matrix = np.zeros((2, len(self._usable), len(self._usable)))
        self._are_lone_values = columns.is_published and not columns.observed
        self.interpretation = Interpretation()
        self._tell_roles()

    def record(self) -> SLRecord:
        rows = np.flatnonzero(self._usable)
        bins = [self._reference.rows.names[at] for at in rows.tolist()]
        control = self._columns.control
        control = control and replace(control, transfer=control.transfer[rows])
        signal, of_signal = self._signal_with_sources(rows, control)
        combination.release_covered(self._of_background + self._of_data)
        combination.share_with_signal(self._of_background + self._of_data, of_signal)
        self._tell_labels(of_signal)

        of_background, of_data = (
            [combination.restricted(s, rows) for s in listed]
            for listed in (self._of_background, self._of_data)
        )
        statistical, of_data = self._gaussian_term(of_data, rows, bins) if self._is_measured else (None, [])
        sources = combination.merged(of_background + [combination.as_noise(source) for source in of_data])
        moments = combination.moments_of(sources, len(rows))
        partitions, m3 = moments.partitions, moments.m3
        if self._third_moment:
            m3 = self._third_moment.values[rows] * (1 if self._backgrounds else -1)
        first = self._reference.pieces[0]
        m2 = moments.m2 + self._background_matrix[np.ix_(rows, rows)]
        if statistical is not None and not self._columns.is_published:
            lost = rows_lost_in_rounding(statistical + m2, statistical, self._columns)
            if lost:
                warn(
                    "matrix_nearly_singular",
                    f"{self._reference.place}: within its rounding the covariance is singular, as that of a normalised "
                    f"distribution is, so the rounding may decide a fit; leave out {listing(bins[at] for at in lost)} "
                    "with --skip-bin",
                )
        is_exact = np.diag(m2) == 0
        if is_exact.any() and not is_exact.all() and not (self._is_measured or self._columns.is_published):
            note(
                "background_without_error",
                f"{self._reference.place} has no error in {listing(np.array(bins)[is_exact])}, where it is taken to be exact",
            )
        if is_own(first, table_labels.ERROR_SOURCES) and m3 is not None and not m3.any():
            m3, partitions = None, tuple(replace(partition, m3=None) for partition in partitions)
        return SLRecord(
            bins=tuple(bins),
            m1=sum((series.values[rows] for series in self._backgrounds), np.zeros(len(rows))),
            m2=m2,
            m3=m3,
            observed=self._observed.values[rows] if self._observed else None,
            signal=signal,
            partitions=partitions,
            nuisances=combination.nuisances_of(sources, of_signal, bins, [p.name for p in partitions]),
            statistical_covariance=statistical,
            control=control,
            effective=first.column.qualifier(table_labels.MOMENT_KIND) == table_labels.EFFECTIVE,
        )

    def _tell_roles(self) -> None:
        tell = self.interpretation.add_role
        if self._observed:
            counts = (
                "observed counts, Poisson" + ", so their own errors are not used" * self._observed.has_errors
            )
            tell(
                self._observed.place,
                "measured values, with a Gaussian statistical term" if self._is_measured else counts,
            )
        for series in self._backgrounds:
            whole = "the prediction" if self._observed else "measured values"
            whole = whole if self._columns.is_published else "the background, m1"
            tell(series.place, "a part of the background, m1" if len(self._backgrounds) > 1 else whole)
        first = self._reference.pieces[0].column.name
        if (
            not (self._observed or self._columns.is_published)
            and not headers.speaks_of_counts(first)
            and headers.role(first) != headers.BACKGROUND
        ):
            note(
                "table_roles",
                "to fit a prediction against these values as a measurement, give it with --signal, or name them with --observed",
            )
        if self._third_moment:
            tell(self._third_moment.place, "the third moments, m3")
            if says(self._third_moment.pieces[0].column.name, Term.SKEWNESS):
                note(
                    "table_roles",
                    f"{self._third_moment.place} is taken for third central moments, and not for m3/σ³",
                )
        if self._signal:
            tell(self._signal.place, "the prediction, which μ scales" if self._is_measured else "the signal")

    def apply_matrices(self, covers: Sequence[str]) -> None:
        placements = self._columns.placements
        if covers and len(covers) != len(placements) and not (len(covers) == 1 and placements):
            raise InputError(f"--matrix-covers is given {len(covers)} times, for {len(placements)} matrices")
        in_any = np.zeros(len(self._usable), dtype=bool)
        for at, placement in enumerate(placements):
            matrix = placement.matrix
            if not placement.inside.any():
                note("table_unused", f"{matrix.place} is about none of the bins that are used")
                continue
            is_of_data = self._is_measured and not self._fits_only_background(placement)
            sources = self._of_data if is_of_data else self._of_background
            cover = covers[at % len(covers)] if covers else None
            covariance, what, rounding = covariance_from(
                placement, sources, self._reference.rows.names, cover
            )
            (self._data_matrix if is_of_data else self._background_matrix)[:] += covariance
            self._columns.rounding = max(self._columns.rounding, rounding)
            if self._is_measured or self._columns.is_published:
                steps = _rounding_steps(placement, covariance)
                self._columns.steps += steps
                self._columns.has_constraint |= has_constraint(covariance, steps)
            whose = "the measured values" if is_of_data or self._are_lone_values else "m1"
            added = ", added to the matrix before it" * bool((in_any & placement.inside).any())
            self.interpretation.add_role(matrix.place, f"the {matrix.kind} of {whose}, for {what}{added}")
            in_any |= placement.inside

    def _fits_only_background(self, placement: Placement) -> bool:
        if placement.matrix.kind != COVARIANCE:
            return not self._of_data and bool(self._of_background)
        to_data, to_background = (
            np.isfinite(best_cover(placement, s)[2]) for s in (self._of_data, self._of_background)
        )
        return bool(not to_data and self._backgrounds and (to_background or self._of_data))

    def _signal_with_sources(
        self, rows: Array, control: ControlRegions | None
    ) -> tuple[Array | None, list[ErrorSource]]:
        if self._signal is None:
            return None, []
        series, sources = self._signal, self._columns.of_signal
        if not control or len(series.values) == len(self._usable):
            return series.values[rows], [combination.restricted(source, rows) for source in sources]

        def effective(values: Array) -> Array:
            return values[rows] + control.transfer @ values[len(self._usable) :]

        # An error in one control bin moves every signal bin that it predicts.
        spread = [
            replace(
                source,
                label=name,
                up=effective(shifts),
                down=-effective(shifts),
                covered=source.covered[rows],
            )
            for source in sources
            for name, shifts in combination.unit_shifts(source, series.rows.names)
        ]
        for source in spread:
            if source.is_diagonal:
                source.key, source.meaning = (
                    (source.label, 0),
                    source.meaning._replace(treatment=Treatment.CORRELATED),
                )
        return effective(series.values), spread

    def _tell_labels(self, of_signal: list[ErrorSource]) -> None:
        for series, sources, whose in (
            (self._observed, self._of_data, " (data)" * bool(self._backgrounds)),
            (self._reference, self._of_background, ""),
            (self._signal, of_signal, " (signal)"),
        ):
            if series is not None:
                shown = [
                    replace(source, covered=source.covered | ~self._usable)
                    if source.covered.any()
                    else source
                    for source in sources
                ]
                self.interpretation.add_labels(series.place, shown, whose)

    def _gaussian_term(
        self, of_data: list[ErrorSource], rows: Array, bins: list[str]
    ) -> tuple[Array, list[ErrorSource]]:
        """The covariance of the measurement's own scatter, and the sources that are left to be nuisances."""
        matrix = self._data_matrix[np.ix_(rows, rows)]
        free = [source for source in of_data if source.is_error and not source.meaning.group]
        inner = [s for s in free if s.is_diagonal or s.is_statistical or s.covered.any()]
        covariance = matrix + covariance_of(inner, len(rows))
        if not is_definite(covariance) and is_definite(whole := matrix + covariance_of(free, len(rows))):
            inner, covariance = free, whole
        lopsided = [source.label for source in inner if source.kink.any()]
        if lopsided:
            note(
                "asymmetry_dropped",
                f"the statistical term is Gaussian, so the asymmetry of {listing(lopsided, most=4)} is not kept",
            )
        covariance = invertible(covariance, self._columns.rounding, bins, self._reference.place)
        return covariance, [source for source in of_data if source not in inner]


def _rounding_steps(placement: Placement, covariance: Array) -> Array:
    """In the units of `covariance`, which is the matrix over all the rows."""
    steps, sigma = np.zeros(covariance.shape), np.sqrt(np.diag(covariance))
    steps[np.ix_(placement.inside, placement.inside)] = placement.steps()
    return steps if placement.matrix.kind == COVARIANCE else steps * np.outer(sigma, sigma)


def _require_errors(columns: MatchedColumns) -> None:
    """A forgotten covariance would give a limit that is too tight."""
    first = columns.reference.pieces[0]
    if is_own(first, table_labels.LINEARISED):
        raise UnsettledError(
            f"{first} only lists the yields of an SLLS; read the slls.json that is attached to it"
        )
    is_settled = columns.placements or columns.is_measured or is_own(first, table_labels.ERROR_SOURCES)
    if not is_settled and not any(series.has_errors for series in columns.backgrounds):
        raise UnsettledError(
            f"{columns.reference.place} has no errors",
            advice="give its covariance with --covariance TABLE, or --covariance none if it is exact",
            options=["covariance"],
        )
