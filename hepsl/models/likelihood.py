"""The one interface that inference is written against.

    −ln L(x) = Σ_bins term(count, yield(x)) + Σ_parameters constraint(aux, x)

A kind of model says only how yields follow from parameters.
"""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from hepsl.diagnostics import Diagnostic, distinct
from hepsl.display import DisplayTable
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.background import background_spec
from hepsl.models.blinding import Blinding
from hepsl.models.engine.network import Expansion
from hepsl.models.modifiers import Formula, Modifier
from hepsl.models.modifiers.bin_formulas import BinFormulas
from hepsl.models.observations import Observations
from hepsl.models.parameters import Parameter, ParameterSet
from hepsl.models.provenance import Provenance
from hepsl.models.restart import restarted_spec
from hepsl.models.signal import Signal, spec_with_signal_uncertainty
from hepsl.models.spec import ModelSpec, Role
from hepsl.models.validated import Validated

if TYPE_CHECKING:
    from hepsl.models.binned import BinnedModel
    from hepsl.models.simplified.sl_record import ControlRegions

Self = TypeVar("Self", bound="Likelihood")

_POLE_FREE = ("gaussian", "bifurcated", "flat")
YIELD_ROUNDING = 1e-8
"""A fit leaves a yield that it pins at zero this close to zero, on either side."""


class _FrozenAfterInit(ABCMeta):
    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        return super().__call__(*arguments, **keywords)._frozen()


class Likelihood(metaclass=_FrozenAfterInit):
    """A statistical model with its data. It is frozen: each `with_…` method gives a new one."""

    _is_frozen = False
    kind: str
    bins: tuple[str, ...]
    parameters: ParameterSet
    observations: Observations
    aux: Array
    kinks: Array = np.zeros(0, dtype=int)
    """Parameters in which the slope of a yield jumps at 0."""
    one_step = False
    """Whether "profiling" means one Gauss-Newton step from the initial values, and not a minimum."""
    has_channels = False
    """Whether it is described by channels of samples, which `as_binned` gives."""
    region_word = "channel"
    """What messages call one of its `regions`."""
    has_named_nuisances = True
    """Whether its nuisance parameters are those of the full model, so that their pulls can be compared."""
    is_record = False
    """Whether it is a simplified likelihood: an SL or an SLLS."""
    coefficients: tuple[str, ...] = ()
    """The parameters that a prediction has brought. With all at 0 it is the Standard Model."""
    has_linear_coefficients = False
    """Whether that prediction is linear in them, so that each has one best value."""
    patch_digests: tuple[str, ...] = ()
    """The SHA-256 of each patch that it was made with."""
    workspace: dict[str, Any] | None = None
    """The pyhf workspace that says the same. None once the model was changed in a way that pyhf cannot express."""
    diagnostics: tuple[Diagnostic, ...] = ()
    """Repairs and assumptions made on the way here, and what puts the model in doubt."""
    origin: Provenance = Provenance()
    """Where it came from, and how it was made."""
    blinding: Blinding = Blinding()
    validated: Validated | None = None
    """What a record was validated for."""
    described: Mapping[str, Any] | None = None
    """A recipe's `pois`: the label, edges, units and reference of each, by which a prediction is matched to it."""
    outline: Mapping[str, Any] | None = None
    """What a patch needs to know of the workspace that the model came from."""

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_frozen:
            raise FrozenInstanceError(f"a model is frozen; use model.replace({name}=...) for a changed copy")
        super().__setattr__(name, value)

    def _frozen(self: Self) -> Self:
        """Models share their parameters' arrays, so those become read-only too."""
        vars(self)["_is_frozen"] = True
        for values in vars(self.parameters).values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False
        return self

    @property
    def notes(self) -> tuple[str, ...]:
        """The texts of `diagnostics`. That of a warning starts with "warning: "."""
        return tuple(map(str, self.diagnostics))

    @property
    def provenance(self) -> dict[str, Any]:
        """What a record stores under that key: the origin, the blinding, the validation and the outline."""
        blinding = self.blinding
        state = {
            "workspace": self.outline,
            "blinded": list(blinding.regions),
            "injected": dict(blinding.injected),
            "empty_data": list(blinding.empty),
            "validated": self.validated and self.validated.stored,
            "pois": self.described,
        }
        return {**self.origin.to_dict(), **{key: value for key, value in state.items() if value}}

    def with_provenance(self: Self, stored: Mapping[str, Any]) -> Self:
        """With what a record has stored under that key."""
        rest = dict(stored)
        outline, validated, described = (rest.pop(key, None) for key in ("workspace", "validated", "pois"))
        blinding = Blinding(
            tuple(rest.pop("blinded", ())), rest.pop("injected", {}), empty=tuple(rest.pop("empty_data", ()))
        )
        return self.replace(
            origin=Provenance.of(rest),
            blinding=blinding,
            outline=outline if isinstance(outline, dict) else None,
            validated=Validated.of(validated),
            described=described if isinstance(described, dict) else None,
        )

    def replace(self: Self, **attributes: Any) -> Self:
        """A copy with other attributes. It compiles nothing again, so they must change no yield."""
        other = copy.copy(self)
        for name in attributes:
            getattr(self, name)
        vars(other).update(attributes)
        if "parameters" in attributes:
            vars(other).pop("barriers", None)
        return other._frozen()

    def with_origin(self: Self, **stated: Any) -> Self:
        """A copy with other values for these fields of its `Provenance`."""
        return self.replace(origin=replace(self.origin, **stated))

    def with_diagnostics(self: Self, found: Iterable[Diagnostic]) -> Self:
        """A copy with these findings too."""
        return self.replace(diagnostics=distinct(self.diagnostics, found))

    def inheriting(self: Self, parent: "Likelihood") -> Self:
        """A copy with the findings, origin, blinding, validation and outline of the model that it is made from."""
        return self.replace(
            diagnostics=distinct(parent.diagnostics, self.diagnostics),
            origin=parent.origin,
            blinding=parent.blinding,
            validated=parent.validated,
            outline=parent.outline,
            described=parent.described,
            coefficients=parent.coefficients,
            has_linear_coefficients=parent.has_linear_coefficients,
        )

    @abstractmethod
    def yields(self, x: Array) -> Array:
        """Expected yields: (bins,) for x of shape (parameters,), or (bins, toys) for (parameters, toys)."""

    @abstractmethod
    def expand(self, x: Array) -> Expansion: ...

    def expand_for_step(self, x: Array) -> Expansion:
        """As `expand`, for a step of the Newton fit. The Jacobian may be a `ScaledRoot`."""
        return self.expand(x)

    @abstractmethod
    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """For x of shape (parameters, toys): the yields, and the map from r (bins, toys) to each toy's Jᵀr."""

    @property
    def poi(self) -> int:
        """The position of the first parameter of interest, which scans and limits are about."""
        if not self.parameters.pois:
            raise InputError(
                "the model has no signal; give one with --patch (and --patchset) or with --signal"
            )
        return self.parameters.pois[0]

    @property
    def curved_pois(self) -> list[int]:
        """The parameters of interest that enter through a formula, and so may have several best values."""
        curved = self._formula_names - set(self.coefficients * self.has_linear_coefficients)
        return [poi for poi in self.parameters.pois if self.parameters.names[poi] in curved]

    @cached_property
    def barriers(self) -> Array:
        """The parameters whose constraint, like a Poisson one, has a logarithm's pole at 0."""
        return np.flatnonzero(
            [
                p.constraint is not None and p.constraint.kind not in _POLE_FREE and p.lower >= 0
                for p in self.parameters.items
            ]
        )

    @cached_property
    def _formula_names(self) -> set[str]:
        formulas = (one for one in self.modifiers() if isinstance(one, Formula | BinFormulas))
        return {name for one in formulas for name in one.names()}

    @property
    def absorbed_regions(self) -> "ControlRegions | None":
        """The control regions that have left the model, and that a signal may still reach."""
        return None

    @property
    def has_data(self) -> bool:
        """False for a record that gives only its background."""
        return True

    def modifiers(self) -> list[Modifier]:
        """Those of all samples."""
        return []

    def regions(self) -> Mapping[str, Array]:
        """What can be blinded or chosen, with its rows in the binned form: each channel, or else each bin."""
        return {name: np.array([row]) for row, name in enumerate(self.bins)}

    def channel_of(self, region: str) -> str:
        """The channel that one of `regions` is, or comes from."""
        return region

    def in_role(self, role: str) -> Array:
        """For each bin, whether its channel states this role."""
        return np.zeros(len(self.bins), dtype=bool)

    def owner_of(self, position: int) -> str:
        """The name under which a parameter is known to users."""
        return self.parameters.names[position]

    def droppable(self) -> list[str]:
        """The nuisance parameters that no formula uses."""
        kept = self._formula_names | {self.parameters.names[poi] for poi in self.parameters.pois}
        return [name for name in self.parameters.names if name not in kept]

    def sample_yields(self, x: Array) -> list[Array]:
        """Without samples, the yields of the background and of the signal. `x` may have a batch axis."""
        plain = x.copy()
        plain[list(self.parameters.pois)] = 0
        background = self.yields(plain)
        return [background, self.yields(x) - background]

    def twice_nll(self, x: Array | Mapping[str, float]) -> float:
        """−2 ln L, with all constants. It is infinite where the model cannot give the data.

        Args:
            x: Values by name, where those left out are at their start; or all, in the order of `parameters.names`.
        """
        x = self._values(x)
        variable = self.observations.deviances(self.yields(x)).sum() + self.parameters.penalty(x, self.aux)
        return np.inf if np.isnan(variable) else 2 * (float(variable) + self.constant())

    @overload
    def gradient(self, x: Mapping[str, float]) -> dict[str, float]: ...

    @overload
    def gradient(self, x: Array) -> Array: ...

    def gradient(self, x: Array | Mapping[str, float]) -> Array | dict[str, float]:
        """The exact derivative of `twice_nll` in every parameter, fixed ones too. By name, if `x` is."""
        values = self._values(x)
        expansion = self.expand(values)
        slopes = self.observations.derivatives(expansion.yields)[0] @ expansion.jacobian
        gradient = 2 * (slopes + self.parameters.penalty_derivatives(values, self.aux)[0])
        return (
            dict(zip(self.parameters.names, gradient.tolist(), strict=True))
            if isinstance(x, Mapping)
            else gradient
        )

    def _values(self, x: Array | Mapping[str, float]) -> Array:
        parameters = self.parameters
        if isinstance(x, Mapping):
            values = parameters.init.copy()
            values[[parameters.index(name) for name in x]] = list(x.values())
            return values
        if np.shape(x) != (len(parameters),):
            raise InputError(
                f"the model has {len(parameters)} parameters; give a value for each, or a dict by name"
            )
        return np.asarray(x, dtype=float)

    def constant(self) -> float:
        """The part of −ln L that no parameter moves."""
        return self.observations.constant() + self.parameters.constant(self.aux)

    def with_data(self: Self, counts: Array, aux: Array | None = None) -> Self:
        """The same model with other data, for inference. What is written to a file keeps the real data."""
        observations = self.observations.with_counts(counts)
        return self.replace(observations=observations, aux=self.aux if aux is None else aux)

    def binned(self) -> "Likelihood":
        """A likelihood in the same parameters whose data are counts: this one, unless it is unbinned."""
        return self

    def as_binned(self) -> "BinnedModel":
        """`binned`, for work on channels and samples."""
        raise InputError(f"this needs a model with channels and samples, and a '{self.kind}' model has none")

    def with_spec(self, spec: ModelSpec) -> "Likelihood":
        """A model of the same kind, with the same findings and provenance, from a changed `as_binned().spec`."""
        return self.as_binned().with_spec(spec)

    def without_signal(self) -> "Likelihood":
        """The binned background. Of several parameters of interest, only the first is the signal's."""
        if not self.parameters.pois:
            return self
        binned = self.as_binned()
        return binned.with_spec(background_spec(replace(binned.spec, pois=binned.spec.pois[:1])))

    def with_new_signal(self, signal: Signal) -> "Likelihood":
        """With this signal in place of its own. It does not check a record's scope, as `with_signal` does."""
        return self.as_binned().with_new_signal(signal)

    def with_signal_uncertainty(self, relative: float, name: str) -> "Likelihood":
        """With a Gaussian factor of this `relative` width on its whole signal, as a parameter called `name`."""
        _ = self.poi
        return self.with_spec(spec_with_signal_uncertainty(self.as_binned().spec, relative, name))

    def with_regions(self, names: Collection[str]) -> "Likelihood":
        """With only these of its `regions`."""
        spec = self.as_binned().spec
        return self.with_spec(spec.with_channels(c for c in spec.channels if c.name in names))

    def with_roles(self, roles: Mapping[str, Role | None]) -> "Likelihood":
        """With these roles, by channel. They change no yield, so nothing is compiled again."""
        return self.as_binned().with_roles(roles)

    def with_parameters(self, items: Sequence[Parameter], pois: Sequence[str]) -> "Likelihood":
        """The same yields at the same values, with other settings of the same parameters.

        Args:
            items: All parameters in their order, with any bounds, starts and fixed values.
            pois: The names of the parameters of interest.
        """
        return self.with_spec(restarted_spec(self.as_binned().spec, items, pois))

    def with_observed(self, counts: Array, changed: Collection[str]) -> "Likelihood":
        """Unlike `with_data`, also for what is written. `counts` are binned, and new in the regions `changed`."""
        return self.as_binned().with_observed(counts, changed)

    def ignoring(self, hidden: Array) -> "Likelihood":
        """For a fit that does not see these bins of the binned form, which make up whole regions."""
        return self.with_regions({name for name, rows in self.regions().items() if not hidden[rows[0]]})

    def background_before_fit(self, x: Array) -> Array:
        """In the binned form. `x` has no signal, and each other parameter where its constraint puts it."""
        return self.binned().yields(x)

    def mean_counts(self, x: Array) -> Array:
        """The yields, with exactly 0 for the counts that a fit has pinned there."""
        yields = self.yields(x)
        return np.where(self.observations.is_poisson & (yields < YIELD_ROUNDING), 0.0, yields)

    def asimov(self, x: Array) -> "Likelihood":
        """The model with the data, auxiliary data included, that `x` fits perfectly."""
        model = self.binned()
        return model.with_data(model.mean_counts(x), self.parameters.asimov(x))

    def _repr_html_(self) -> str:
        pois = listing(self.parameters.names[poi] for poi in self.parameters.pois)
        rows: list[list[Any]] = [
            ["bins", len(self.bins)],
            ["parameters", len(self.parameters)],
            ["of interest", pois],
        ]
        rows += [["method", self.origin.method]] if self.origin.method else []
        return DisplayTable(
            f"{self.kind} likelihood", ["", ""], rows + [["note", note] for note in self.notes]
        ).html()

    def __repr__(self) -> str:
        pois = ", ".join(self.parameters.names[poi] for poi in self.parameters.pois) or "none"
        return f"<{self.kind} likelihood: {self._size()}, {len(self.parameters)} parameters, POI {pois}>"

    def _size(self) -> str:
        return f"{len(self.bins)} bins"
