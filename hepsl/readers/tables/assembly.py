"""From columns with their roles to the record of a simplified likelihood."""

from dataclasses import replace

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, listing
from hepsl.formats import table_labels
from hepsl.messages import note
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_record import ControlRegions, SLRecord
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables import headers
from hepsl.readers.tables.alignment import aligned, note_dependent_rows, require_known_skips, usable_rows
from hepsl.readers.tables.errors import combination
from hepsl.readers.tables.errors.labels import Overrides, Treatment
from hepsl.readers.tables.errors.sources import Source, covariance_of, size_of, sources_of
from hepsl.readers.tables.errors.totals import resolve_totals
from hepsl.readers.tables.interpretation import Interpretation
from hepsl.readers.tables.matching import Rows, mismatch
from hepsl.readers.tables.matrices.coverage import Placement, best_cover, covariance_from, placed
from hepsl.readers.tables.matrices.matrix import COVARIANCE
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.roles.own_tables import control_regions, is_own
from hepsl.readers.tables.series import Series, series_of
from hepsl.readers.tables.signal import signal_in_bins, unit_shifts
from hepsl.readers.tables.statistics import invertible, is_definite, is_measured
from hepsl.readers.tables.table import Piece, UnsettledError


class RecordBuilder:
    """Works on all the rows of the reference column, the background or else the data, and drops some at the end."""

    def __init__(self, roles: Roles, options: ReadOptions, interpretation: Interpretation) -> None:
        self._roles, self._options, self._interpretation = roles, options, interpretation
        self._overrides = Overrides(options.error_label)
        groups = [[piece] for piece in roles.background] if _are_summed(roles) else [roles.background]
        read = [
            self._series(pieces) for pieces in (*groups, roles.observed, roles.third_moment, roles.signal)
        ]
        require_known_skips([series for series in read if series], options)
        *backgrounds, observed, third_moment, self._signal = read
        self._backgrounds = [series for series in backgrounds if series]
        self._reference = reference = next(series for series in read if series)
        caps.require_at_most(len(reference.values), caps.SL_BINS, f"{reference.place}: the number of bins")
        self._observed = (
            observed if observed is reference else observed and aligned(observed, reference, options)
        )
        self._third_moment = third_moment and aligned(third_moment, reference, options)
        self._usable = usable_rows(
            [*self._backgrounds, *filter(None, [self._observed, self._third_moment])], options
        )
        self._is_measured = self._observed is not None and is_measured(
            self._observed, options.statistics, bool(self._backgrounds), bool(roles.matrices)
        )
        if options.statistics == "gaussian" and not self._is_measured:
            raise InputError(
                "--statistics gaussian is about the data, and there are none; name them with --observed"
            )
        self._of_background = combination.merged(
            [s for series in self._backgrounds for s in self._sources(series)]
        )
        self._of_data = self._sources(self._observed) if self._observed and self._is_measured else []
        size = len(reference.values)
        self._background_matrix, self._data_matrix = np.zeros((2, size, size))
        self._rounding = 0.0

    def record(self) -> SLRecord:
        self._tell_roles()
        self._apply_matrices()
        self._require_errors()
        rows = np.flatnonzero(self._usable)
        bins = [self._reference.rows.names[at] for at in rows.tolist()]
        piece_of = np.repeat(
            np.arange(len(self._reference.pieces)), [len(p.table) for p in self._reference.pieces]
        )
        note_dependent_rows(self._reference.rows.take(rows), piece_of[rows])
        control = control_regions(self._roles.background)
        control = control and replace(control, transfer=control.transfer[rows])
        signal, of_signal = self._signal_with_sources(rows, control)
        self._overrides.require_all_used()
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
        if is_own(first, table_labels.ERROR_SOURCES) and m3 is not None and not m3.any():
            m3, partitions = None, tuple(replace(partition, m3=None) for partition in partitions)
        return SLRecord(
            bins=tuple(bins),
            m1=sum((series.values[rows] for series in self._backgrounds), np.zeros(len(rows))),
            m2=moments.m2 + self._background_matrix[np.ix_(rows, rows)],
            m3=m3,
            observed=self._observed.values[rows] if self._observed else None,
            signal=signal,
            partitions=partitions,
            nuisances=combination.nuisances_of(sources, of_signal, bins, [p.name for p in partitions]),
            statistical_covariance=statistical,
            control=control,
            effective=first.column.qualifier(table_labels.MOMENT_KIND) == table_labels.EFFECTIVE,
        )

    def _series(self, pieces: list[Piece]) -> Series | None:
        return series_of(pieces, self._options) if pieces else None

    def _sources(self, series: Series) -> list[Source]:
        sources = sources_of(series, self._overrides)
        resolve_totals(sources, series.place)
        return sources

    def _tell_roles(self) -> None:
        tell = self._interpretation.add_role
        if self._observed:
            counts = (
                "observed counts, Poisson" + ", so their own errors are not used" * self._observed.has_errors
            )
            tell(
                self._observed.place,
                "measured values, with a Gaussian statistical term" if self._is_measured else counts,
            )
        for series in self._backgrounds:
            tell(
                series.place,
                "a part of the background, m1" if len(self._backgrounds) > 1 else "the background, m1",
            )
        if self._observed and any(
            "postfit" in p.title().lower().replace("-", "").replace(" ", "") for p in self._roles.background
        ):
            note("the background is called post-fit: if that fit included these bins, their data count twice")
        first = self._reference.pieces[0].column.name
        if (
            not self._observed
            and not headers.speaks_of_counts(first)
            and headers.role(first) != headers.BACKGROUND
        ):
            note(
                "to fit a prediction against these values as a measurement, give it with --signal, or name them with --observed"
            )
        if self._third_moment:
            tell(self._third_moment.place, "the third moments, m3")
            if "skew" in self._third_moment.pieces[0].column.name.lower():
                note(f"{self._third_moment.place} is taken for third central moments, and not for m3/σ³")
        if self._signal:
            tell(self._signal.place, "the prediction, which μ scales" if self._is_measured else "the signal")

    def _apply_matrices(self) -> None:
        matrices, covers = self._roles.matrices, self._options.matrix_covers
        if covers and len(covers) != len(matrices) and not (len(covers) == 1 and matrices):
            raise InputError(f"--matrix-covers is given {len(covers)} times, for {len(matrices)} matrices")
        reference = self._reference
        in_any = np.zeros(len(self._usable), dtype=bool)
        for at, matrix in enumerate(matrices):
            placement = placed(
                matrix, reference, self._of_data or self._of_background, self._options.match_by_position
            )
            if placement is None:
                raise mismatch(reference.rows.take(np.flatnonzero(~np.isnan(reference.values))), matrix.rows)
            placement = replace(placement, positions=np.where(self._usable, placement.positions, -1))
            if not placement.inside.any():
                continue
            placement.tell(reference.rows)
            is_of_data = self._is_measured and not self._fits_only_background(placement)
            sources = self._of_data if is_of_data else self._of_background
            cover = covers[at % len(covers)] if covers else None
            covariance, what, rounding = covariance_from(placement, sources, reference.rows.names, cover)
            (self._data_matrix if is_of_data else self._background_matrix)[:] += covariance
            self._rounding = max(self._rounding, rounding)
            whose = "the measured values" if is_of_data else "m1"
            added = ", added to the matrix before it" * bool((in_any & placement.inside).any())
            self._interpretation.add_role(matrix.place, f"the {matrix.kind} of {whose}, for {what}{added}")
            in_any |= placement.inside
        if matrices:
            self._settle_rows_outside(self._usable & ~in_any)

    def _fits_only_background(self, placement: Placement) -> bool:
        if placement.matrix.kind != COVARIANCE:
            return not self._of_data and bool(self._of_background)
        to_data, to_background = (
            np.isfinite(best_cover(placement, s)[2]) for s in (self._of_data, self._of_background)
        )
        return bool(not to_data and self._backgrounds and (to_background or self._of_data))

    def _settle_rows_outside(self, outside: Array) -> None:
        names = np.array(self._reference.rows.names)
        errors = [source for source in self._of_background + self._of_data if source.is_error]
        bare = outside & (size_of(errors) == 0)
        if bare.any():
            note(
                f"{bare.sum()} rows are not in the matrix and have no errors, so they are left out: {listing(names[bare], 4)}"
            )
        own = names[outside & ~bare]
        if len(own):
            note(f"{len(own)} rows are not in the matrix, and keep their own errors: {listing(own, 4)}")
        self._usable &= ~bare
        if not self._usable.any():
            raise InputError(f"{self._reference.place}: no bin is left to use")

    def _require_errors(self) -> None:
        """A forgotten covariance would give a limit that is too tight."""
        options, first = self._options, self._reference.pieces[0]
        if is_own(first, table_labels.LINEARISED) and not options.covariance:
            raise UnsettledError(
                f"{first} only lists the yields of an SLLS; read the slls.json that is attached to it"
            )
        is_settled = (
            self._roles.matrices
            or options.covariance
            or self._is_measured
            or is_own(first, table_labels.ERROR_SOURCES)
        )
        if not is_settled and not any(series.has_errors for series in self._backgrounds):
            raise UnsettledError(
                f"{self._reference.place} has no errors; give its covariance with --covariance TABLE, "
                "or --covariance none if it is exact"
            )

    def _signal_with_sources(
        self, rows: Array, control: ControlRegions | None
    ) -> tuple[Array | None, list[Source]]:
        if self._signal is None:
            return None, []
        bins = self._reference.rows
        # The signal that we write already has the control regions' share taken off.
        if is_own(self._signal.pieces[0], table_labels.ERROR_SOURCES):
            control = None
        if control:
            bins = Rows.named(bins.place, [*bins.names, *control.bins])
        unused = {name for name, usable in zip(bins.names, self._usable, strict=False) if not usable}
        series = signal_in_bins(self._signal, bins, self._options, control.bins if control else (), unused)
        sources = self._sources(series)
        if not control:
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
            for name, shifts in unit_shifts(source, bins.names)
        ]
        for source in spread:
            if source.is_diagonal:
                source.key, source.meaning = (
                    (source.label, 0),
                    source.meaning._replace(treatment=Treatment.CORRELATED),
                )
        return effective(series.values), spread

    def _tell_labels(self, of_signal: list[Source]) -> None:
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
                self._interpretation.add_labels(series.place, shown, whose)

    def _gaussian_term(
        self, of_data: list[Source], rows: Array, bins: list[str]
    ) -> tuple[Array, list[Source]]:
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
                f"the statistical term is Gaussian, so the asymmetry of {listing(lopsided, most=4)} is not kept"
            )
        covariance = invertible(covariance, self._rounding, bins, self._reference.place)
        return covariance, [source for source in of_data if source not in inner]


def _are_summed(roles: Roles) -> bool:
    """Whether the background's columns are processes in the same bins, and not further bins."""
    if len(roles.background) < 2:
        return False
    first, *others = roles.background
    if any(piece.table.keys != first.table.keys for piece in others):
        return False
    if roles.observed:
        return sum(len(piece.table) for piece in roles.observed) == len(first.table)
    is_of_events = all(
        headers.role(piece.column.name) == headers.BACKGROUND or headers.speaks_of_counts(piece.column.name)
        for piece in roles.background
    )
    return is_of_events and len({piece.column.name for piece in roles.background}) == len(roles.background)
