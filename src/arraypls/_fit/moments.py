"""`Moments`: fitting data that arrives in pieces."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from .._array import Array, Backend, backend_of
from .._array.batches import Shape, map_arrays, padded, require_memory, spread
from .._io import migrations
from .._io.stored_names import as_stored, from_stored
from .._model import Header, Model
from .._model.conversion import moved_state
from .._pls.cross_products import Centring, CrossProducts, accumulate, faded, merge
from .._pls.on_gram import of_cross_products
from .._pls.plan import Plan
from .._pls.solve import Fits, solve
from .._support.warnings import AccuracyWarning, warn, warn_of_rank
from .._validation.containers import require_same_place
from .._validation.inputs import Inputs
from .._validation.names import Names, compare_names
from .._validation.options import Method, Scale, read_forgetting, read_settings
from .._validation.reading import read_inputs
from .._validation.settings import PROMISE, SAFE_SQUARES, reads_allowed
from .model_state import state_of


class Stream(NamedTuple):
    sums: CrossProducts
    n_rows: int
    zero: Array
    """In the data's own dtype, which may have fewer digits than the sums."""
    batch: Shape
    y_is_1d: bool
    x_names: Names
    y_names: Names

    def layout(self) -> str:
        m, p = self.sums.yx.shape[-2:]
        responses = "one response without its axis" if self.y_is_1d else f"{m} responses"
        return f"{p} variables, {responses}" + (f", batch {self.batch}" if self.batch else "")


class Moments:
    """The centred cross-products of a stream of samples: enough to fit, whatever their number.

    `update` adds samples and `a + b` joins two streams, in any order. Memory is p × p numbers, kept
    in float64 where the device has it. It can be pickled, to be sent between processes,
    and several threads may update it at once.

    Args:
        forgetting: Above 0 and up to 1. A sample's weight is multiplied by this with each later
            sample, however the stream is cut. Below 1, order matters: in `a + b`, a's samples are
            the older.
    """

    def __init__(self, forgetting: float = 1.0) -> None:
        self._forgetting = read_forgetting(forgetting)
        self._seen: Stream | None = None
        self._lock = threading.Lock()

    @property
    def forgetting(self) -> float:
        """The factor by which each new sample multiplies the weights of the earlier ones."""
        return self._forgetting

    @property
    def n_rows(self) -> int:
        """The number of samples so far, whatever their weights."""
        return 0 if self._seen is None else self._seen.n_rows

    def update(self, X: Any, Y: Any, sample_weight: Any = None) -> Self:
        """Add a chunk of samples, shaped as for `fit`, and return this object.

        A chunk may be empty, or have no weight. A bad one raises and changes nothing.
        """
        return self._add(read_inputs(X, Y, {"sample_weight": sample_weight}, is_piece=True))

    def _add(self, given: Inputs) -> Self:
        inputs = given.on_device()
        backend, xp, (n_rows, width) = inputs.backend, inputs.backend.xp, inputs.X.shape[-2:]
        if n_rows == 0:
            return self
        require_room(backend, width, math.prod(inputs.batch))
        rank = len(inputs.batch) + 2
        with backend.active():
            weights = (
                None if inputs.weights is None else padded(xp, inputs.weights[..., None, :], rank)
            )
            if self._forgetting < 1:
                double, ages = backend.double(), np.arange(n_rows)[::-1]
                decay = padded(xp, double.from_host(self._forgetting**ages), rank)
                weights = decay if weights is None else decay * double.cast(weights)
            sums = accumulate(
                backend, padded(xp, inputs.X, rank), padded(xp, inputs.Y, rank), weights
            )
            sizes = [xp.sum(part.squares) for part in sums.spreads(backend)]
            if not bool(xp.isfinite(sizes[0] + sizes[1])):
                inputs.require_finite()
                raise ValueError(
                    f"The chunk's squares overflow {backend.double().dtype}. "
                    "Change the data's units so that they are nearer to 1."
                )
            sums = sums if given.device is None else map_arrays(given.device.download, sums)
        with given.backend.active():
            zero, names = (
                given.backend.full((), 0.0),
                (inputs.labels.x_names, inputs.labels.y_names),
            )
        chunk = Stream(sums, n_rows, zero, inputs.batch, inputs.y_is_1d, *names)
        with self._lock:
            self._seen = _joined(self._seen, chunk, self._forgetting)
        return self

    def __add__(self, other: Moments) -> Moments:
        if not isinstance(other, Moments):
            return NotImplemented
        if self.n_rows and other.n_rows and self._forgetting != other._forgetting:
            raise ValueError(
                f"The streams forget at different rates, {self._forgetting} and "
                f"{other._forgetting}. Give both the same forgetting."
            )
        result = Moments((other if other.n_rows else self)._forgetting)
        result._seen = _joined(self._seen, other._seen, result._forgetting)
        return result

    def __radd__(self, other: int) -> Moments:
        # sum() starts from 0.
        return self + Moments() if isinstance(other, int) and other == 0 else NotImplemented

    def __getstate__(self) -> dict[str, Any]:
        return {"_seen": as_stored(self._seen), "forgetting": self._forgetting}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        Moments.__init__(self, pickled.get("forgetting", 1.0))
        if (seen := as_stored(pickled["_seen"])) is not None:
            means = {side: Centring(**seen["sums"][side]) for side in "xy"}
            sums = CrossProducts(**seen["sums"] | means)
            self._seen = from_stored(Stream, migrations.stream(seen) | {"sums": sums})

    def __sizeof__(self) -> int:
        # Dask asks this to decide what to spill to disk.
        if self._seen is None:
            return super().__sizeof__()
        sums = self._seen.sums
        elements = math.prod(sums.xx.shape) + math.prod(sums.yx.shape)
        return super().__sizeof__() + elements * backend_of(sums.xx).itemsize

    def __repr__(self) -> str:
        layout = f", {self._seen.layout()}" if self._seen else ""
        forgetting = f", forgetting={self._forgetting}" * (self._forgetting < 1)
        return f"Moments({self.n_rows:,} samples{layout}{forgetting})"

    def fit(
        self,
        n_components: int,
        *,
        method: Method = "nipals",
        center: bool = True,
        scale: Scale = False,
    ) -> Model:
        """Fit the samples so far, with the options of `fit`. More samples may be added afterwards.

        Warns:
            AccuracyWarning: If the cross-products have lost too many digits for these components.
            RankWarning: If they hold fewer than `n_components` components.
        """
        return self._fit(n_components, {"method": method, "center": center, "scale": scale})

    def _fit(
        self, n_components: int, options: Mapping[str, Any], *, warns_of_rank: bool = True
    ) -> Model:
        seen = self._seen
        if seen is None:
            raise ValueError("There are no samples to fit. Add some with update(X, Y).")
        backend = backend_of(seen.zero)
        xp, total = backend.xp, seen.sums.total
        settings = read_settings(n_components, (seen.n_rows, seen.sums.xx.shape[-1]), options)
        reads = reads_allowed(backend, settings.check)
        plan = Plan(backend, backend.double(), settings, reads, "own gram")
        with backend.active():
            if not isinstance(total, float) and not bool(xp.all(total > 0)):
                raise ValueError("Every sample_weight so far is zero. Add samples with a weight.")
            problem = of_cross_products(plan, _of_moderate_weight(plan.backend, seen.sums))
            for label, columns in (("X", problem.x), ("Y", problem.y)):
                _require_in_range(plan.backend, label, columns.total)
            fits = solve(plan, problem)
            # The sums may hold sizes that only the finished state can take to float32.
            state = state_of(fits._replace(plan=plan._replace(stored=plan.backend)))
            state = moved_state(state, plan.backend, backend)
            state = state.mapped(lambda array: spread(xp, array, seen.batch))
            if settings.check and warns_of_rank:
                warn_of_rank(backend.to_host(state.n_effective)[..., 0, 0], settings.n_components)
            if settings.check:
                _warn_of_lost_digits(fits)
        labels, weighted = (seen.y_is_1d, seen.x_names, seen.y_names), not isinstance(total, float)
        return Model(backend, state, Header.of(settings, *labels, weighted=weighted))

    def _moved(self, device: Any) -> Moments:
        """The same sums on another device of their library."""

        def move(value: Any) -> Any:
            source = backend_of(value)
            return type(source)(source.xp, device, source.dtype).moved(value)

        result, seen = Moments(self._forgetting), self._seen
        result._seen = seen and seen._replace(
            sums=map_arrays(move, seen.sums), zero=move(seen.zero)
        )
        return result


def require_room(backend: Backend, width: int, models: int = 1) -> None:
    double = backend.double()
    size = width * width * double.itemsize / 2**30
    # Merging holds the old matrix, the chunk's, their sum and a temporary.
    require_memory(
        double,
        4 * models * width * width,
        f"Summing a {width:,} × {width:,} matrix of {size:,.1f} GiB",
        "Use fewer variables, or pass X to fit as one array in memory, which needs no such matrix.",
    )


def _joined(first: Stream | None, second: Stream | None, forgetting: float) -> Stream | None:
    if first is None or second is None:
        return first or second
    backend, other = backend_of(first.zero), backend_of(second.zero)
    require_same_place(backend, "the stream", other, "the new data")
    if first.layout() != second.layout():
        raise ValueError(
            f"The new data has {second.layout()}, but the stream has {first.layout()}. "
            "Give every chunk the same variables."
        )
    compare_names(second.x_names, first.x_names, "X")
    compare_names(second.y_names, first.y_names, "Y")
    with backend.active():
        return first._replace(
            sums=merge(backend.double(), faded(first.sums, forgetting**second.n_rows), second.sums),
            n_rows=first.n_rows + second.n_rows,
            zero=first.zero if backend.itemsize >= other.itemsize else second.zero,
            x_names=first.x_names or second.x_names,
            y_names=first.y_names or second.y_names,
        )


def _of_moderate_weight(backend: Backend, sums: CrossProducts) -> CrossProducts:
    """After a long run of samples without weight, all weights are raised by one factor."""
    if isinstance(sums.total, float):
        return sums
    return faded(sums, backend.xp.where(sums.total < backend.eps**0.5, 1 / sums.total, 1.0))


def _require_in_range(backend: Backend, label: str, squares: Array) -> None:
    lowest, highest = SAFE_SQUARES[backend.itemsize]
    if bool(backend.xp.any(((squares > 0) & (squares < lowest)) | (squares > highest))):
        raise ValueError(
            f"{label}'s values are too large or too small for a {backend.dtype} model. "
            f"Pass scale=True, or change {label}'s units so that they are nearer to 1."
        )


def _warn_of_lost_digits(fits: Fits) -> None:
    backend, promise = fits.plan.backend, PROMISE[fits.plan.stored.itemsize]
    errors = abs(backend.to_host(fits.tidied(fits.verdict.error))[..., 0])
    errors = errors.reshape(-1, errors.shape[-1]).max(axis=0)
    if errors.max() > promise:
        first = (errors > promise).argmax() + 1
        warn(
            f"The cross-products have lost digits from component {first} on: the relative error "
            f"may reach {errors.max():.0e}. Use fewer components, or pass the samples to fit as "
            "one array in memory.",
            AccuracyWarning,
        )
