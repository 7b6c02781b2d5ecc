"""The loop's scores: kept orthonormal, with a record of how each mixes the weight vectors."""

from __future__ import annotations

from .._backends import Array, Backend
from .operator import Components, Operator
from .standardise import SMALLEST


class Stack:
    """A matrix that gains a row for each component. Without capacity it keeps only the latest."""

    def __init__(self, backend: Backend, capacity: int) -> None:
        self.backend, self.capacity, self.count = backend, capacity, 0
        self.store: Array = None
        self.rows: Array = None
        self.latest: Array = None

    def push(self, row: Array, length: Array) -> Array:
        """Add `row / length`, and return it."""
        backend, index = self.backend, self.count
        if self.capacity and not index:
            self.store = backend.new_store(row, length, self.capacity)
        if self.store is not None:
            self.latest = backend.write(self.store, index, row, length)
            self.rows = self.store[..., : index + 1, :]
        else:
            self.latest = row / length
            if self.capacity:
                self.rows = backend.extended(self.rows, self.latest, index, self.capacity)
        self.count += 1
        return self.latest


class Scores:
    """Gram and Schmidt's process on X₀w. The attributes without a stack are the latest score's."""

    def __init__(self, operator: Operator, capacity: int, response: Array) -> None:
        self.operator, backend = operator, operator.backend
        self.found = Stack(backend, 0 if operator.is_brief and operator.is_refit else capacity)
        self.mixing, self.y_loadings = Stack(backend, capacity), Stack(backend, capacity)
        self.identity, self.divisor = backend.identity(capacity), backend.divisor()
        # Directions come without units, near 1 or less: below eps² they are rounding of rounding.
        self.negligible = backend.eps**4
        # A score of mere rounding can be left for `judge` to find, unless it could overflow: in a
        # gradient, or in entries that its length does not count.
        may_wait = operator.is_euclidean and backend.may_overwrite(response)
        self.least = SMALLEST[backend.itemsize] if may_wait else None
        self.weight: Array = None
        self.length: Array = None
        """Of Ew, or infinity if that is nothing."""
        self._loading: Array = None
        self._noises: list[Array] = []

    def norm(self, direction: Array) -> Array:
        return self.divisor(self.operator.weight_inner(direction, direction), self.negligible)

    def add(self, weight: Array, residual: Array) -> tuple[Array, Array]:
        """The next score, and its product with the residual."""
        operator, found, mixing = self.operator, self.found, self.mixing
        backend, count = operator.backend, mixing.count
        score, mixture = operator.scores(weight), self.identity[count : count + 1, :]
        if count and operator.is_brief:
            score, overlap = operator.sweep(score, weight, found.latest)
            mixture = backend.less_product(mixture, overlap, mixing.latest)
        elif count:
            score, overlaps = operator.sweep(score, weight, found.rows)
            mixture = backend.less_product(mixture, overlaps, mixing.rows)
        dual = operator.dual(score, weight)
        noise = operator.noise(weight) if self.least is None else self.least
        if self.least is None and backend.on_host:  # A device would rather redo them in one go.
            self._noises.append(noise)
        length = self.divisor(operator.squared_length(dual, score), noise)
        mixing.push(mixture, length)
        self.weight, self.length, self._loading = weight, length, None
        y_loading = self.y_loadings.push(backend.inner(dual, residual), length)
        return found.push(score, length), y_loading

    def loading(self) -> Array:
        """X₀′t. It costs a pass over X, so it is found at most once, and only if asked for."""
        if self._loading is None:
            self._loading = self.operator.correlate(self.found.latest)
        return self._loading

    def components(self, weights: Array) -> Components:
        operator, noises = self.operator, self._noises
        return Components(
            weights=weights,
            mixing=self.mixing.rows,
            scores=self.found.rows,
            y_loadings=self.y_loadings.rows,
            noise=operator.backend.xp.concat(noises, axis=-2)
            if noises
            else operator.noise(weights),
        )
