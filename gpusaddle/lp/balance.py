"""The twin of kernels/cpu/balance*.h in plain array code: for a GPU, or without a compiler.

The C++ has the method, and the reasons for its weights. Sizes are logarithms, in bits. Every array
has a leading axis of members, and a member that has ended takes steps of zero.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..backends.entries import Entries, Segments
from ..backends.kernel import Namespace

Array: TypeAlias = Any  # of numbers, or of flags

ROUNDING_BITS = -44  # beside 1, a smaller number may be a rounded zero
ABSENT = -1e6  # the size of a stored zero
NEAR_BITS = 16  # terms that are no further apart count together
SETTLED_BITS = 0.03  # a solve ends when no unit would move further alone
STILL = 0.15  # the rounds end when one moves the units this little, times the weight that is lost
MOST_REWEIGHINGS = 16
FIT_WORK, FIT_ITERATIONS = 4e6, (4, 100)  # of a solve: its work, and the fewest and the most
MOST_BITS = 300
BIN_BITS = 4  # of a rough median, which reaches `MOST_BITS` bins either way
FAR_APART = 1e6  # the ratio of a line's bounds from which either may be the one that counts


class _Kind(NamedTuple):
    """Of terms of the border. A residual is the size + own·(its line's unit) + objective·g."""

    own: float
    objective: float
    weight: float
    first_weight: float
    demands: bool = False


ROW_KINDS = _Kind(-1, 0, 0.1, 2e-3, demands=True), _Kind(-1, 0, 0.1, 2e-5)
COLUMN_KINDS = _Kind(-1, 0, 0.02, 1e-4, demands=True), _Kind(-1, 0, 0.02, 1e-5)
COST_KIND, CURVATURE_KIND = _Kind(1, -1, 0.1, 2e-3), _Kind(2, -1, 0.3, 0.2)


class _Terms(NamedTuple):
    """At most one for each of these lines."""

    kind: _Kind
    lines: slice
    present: Array
    sizes: Array


def _bits(xp: Namespace, values: Array) -> Array:
    return xp.where((values != 0) & xp.isfinite(values), xp.log2(xp.abs(values)), ABSENT)


def _window(distance: Array, width: Any) -> Array:
    return 1 / (1 + (distance / width) ** 4)


def _steep_window(distance: Array, width: float) -> Array:
    return _window(distance, width) ** 4


def _bounds(
    xp: Namespace, kinds: Sequence[_Kind], lines: slice, lower: Array, upper: Array, zero: Any
) -> Iterator[_Terms]:
    """The demands; and the limits, of the nearer sides and of the farther."""
    low, high = (xp.where(xp.abs(side) > zero, xp.abs(side), np.inf) for side in (lower, upper))
    nearer, farther = xp.minimum(low, high), xp.maximum(low, high)
    bounded, demands = xp.isfinite(nearer), (lower > zero) | (upper < -zero)
    yield _Terms(kinds[0], lines, bounded & demands, _bits(xp, nearer))
    yield _Terms(kinds[1], lines, bounded & ~demands, _bits(xp, nearer))
    apart = xp.isfinite(farther) & (farther > FAR_APART * nearer)
    yield _Terms(kinds[1], lines, apart, _bits(xp, farther))


class _Border:
    def __init__(self, A: Entries, vectors: Sequence[Array], q: Array, noise: Array) -> None:
        xp, (c, row_lower, row_upper, lower, upper) = A.xp, vectors
        columns, rows = slice(A.shape[1]), slice(A.shape[1], sum(A.shape))
        self.of_rows = [*_bounds(xp, ROW_KINDS, rows, row_lower, row_upper, noise)]
        self.bounds = [*self.of_rows, *_bounds(xp, COLUMN_KINDS, columns, lower, upper, 0.0)]
        self.demands = [terms for terms in self.bounds if terms.kind.demands]
        unbounded = (q == 0) & ~xp.isfinite(xp.where(c < 0, upper, lower))
        self.gains = _Terms(COST_KIND, columns, (c != 0) & unbounded, _bits(xp, c))
        self.costs = [
            self.gains._replace(present=(c != 0) & ~unbounded),
            self.gains,
            _Terms(CURVATURE_KIND, columns, q != 0, _bits(xp, q)),
        ]
        self.every = [*self.bounds, *self.costs]
        self.draws = ((c < 0) & (upper > 0)) | ((c > 0) & (lower < 0))  # a column away from zero
        rises = (A.values > 0) == A.of_columns(c < 0)
        stops = xp.isfinite(xp.where(rises, A.of_rows(row_upper), A.of_rows(row_lower)))
        stopped = A.by_column.max(xp.astype(stops & (A.values != 0), xp.float64))
        self.endless = self.gains.present & (stopped == 0)


class _Fit:
    """`logs` has the columns' units, then the rows', then the objective's."""

    def __init__(self, A: Entries, border: _Border) -> None:
        self.xp, self.A, self.border, self.sizes = A.xp, A, border, _bits(A.xp, A.values)
        (m, n), members = A.shape, border.endless.shape[0]
        self.columns, self.rows = slice(n), slice(n, n + m)
        self.logs = self.xp.zeros((members, n + m + 1))
        self.weights: Any = 0.0  # of the entries
        self.line_weights = self.xp.zeros((members, n + m))

    def total(self, terms: Array) -> Array:
        return self.xp.sum(terms, axis=1, keepdims=True)

    def residuals(self, terms: _Terms) -> Array:
        kind, logs = terms.kind, self.logs
        return terms.sizes + kind.own * logs[:, terms.lines] + kind.objective * logs[:, -1:]

    def _sums(self, terms: Array) -> Array:
        """For each line, of its entries' terms."""
        return self.xp.concat([self.A.by_column.sum(terms), self.A.by_row.sum(terms)], axis=1)

    def weigh(self, first: bool) -> None:
        """Sets the normal equations, with weights from the residuals."""
        xp, A, columns, rows = self.xp, self.A, self.columns, self.rows
        t = self.sizes + A.of_columns(self.logs[:, columns]) - A.of_rows(self.logs[:, rows])
        floored = xp.maximum(t, ABSENT)
        largest = xp.concat([own.max(floored, ABSENT) for own in (A.by_column, A.by_row)], axis=1)
        means = self._sums(self.weights * t) / (self.line_weights + 1e-20)
        spreads = xp.maximum(largest - means, 0.0)
        around = xp.minimum(A.of_rows(largest[:, rows]), A.of_columns(largest[:, columns]))
        if first:
            least = xp.maximum(ROUNDING_BITS + xp.minimum(around, 0.0), ABSENT)
            self.weights = xp.astype(t > least, xp.float64)
        else:
            self.weights = _window(xp.maximum(-t, 0.0), 4 + xp.maximum(around, 0.0) / 2)
        of_rows = A.by_column.max(self.weights * A.of_rows(spreads[:, rows]))
        spreads[:, columns] = xp.maximum(spreads[:, columns], of_rows)
        self.line_weights = self._sums(self.weights)
        self.diagonal, self.force = xp.zeros_like(self.logs) + 1e-12, xp.zeros_like(self.logs)
        self.diagonal[:, :-1] += self.line_weights
        self.force[:, :-1] = self._sums(self.weights * t)
        self.force[:, columns] *= -1
        self.coupling = xp.zeros_like(self.logs[:, columns])
        for terms in self.border.every:
            self._add(terms, None if first else spreads[:, terms.lines])

    def _add(self, terms: _Terms, spreads: Array | None) -> None:
        xp, kind, lines, t = self.xp, terms.kind, terms.lines, self.residuals(terms)
        if spreads is None:
            weights = kind.first_weight * _steep_window(t / abs(kind.own), 30)
        else:
            width = 8 + spreads
            distance = xp.abs(xp.minimum(t, width) if kind.demands else t)
            trust = xp.minimum(xp.maximum(spreads**2, 0.03), xp.where(t < 0, 5.0, 100.0))
            weights = kind.weight * xp.maximum(self.line_weights[:, lines], 1.0) * trust
            weights = xp.where(distance > width + 8, 0.0, weights * _window(distance, width))
        weights = xp.where(terms.present, weights, 0.0)
        self.diagonal[:, lines] += weights * kind.own**2
        self.force[:, lines] -= weights * kind.own * t
        if kind.objective:
            self.coupling += weights * kind.own * kind.objective
            self.diagonal[:, -1:] += self.total(weights)
            self.force[:, -1:] -= self.total(weights * kind.objective * t)

    def _image(self, direction: Array, share: float) -> Array:
        """Completes the direction with the rows' best moves, and with this share of their force.
        Returns its product with the matrix, which for the rows is zero."""
        A, columns, rows, image = self.A, self.columns, self.rows, self.xp.zeros_like(direction)
        of_columns, last = direction[:, columns], direction[:, -1:]
        pull = A.by_row.sum(self.weights * A.of_columns(of_columns))
        direction[:, rows] = (share * self.force[:, rows] + pull) / self.diagonal[:, rows]
        image[:, columns] = self.diagonal[:, columns] * of_columns + self.coupling * last
        image[:, columns] -= A.by_column.sum(self.weights * A.of_rows(direction[:, rows]))
        image[:, -1:] = self.diagonal[:, -1:] * last + self.total(self.coupling * of_columns)
        return image

    def solve(self, most: int, running: Array) -> None:
        """By conjugate gradients, with the rows eliminated."""
        xp, direction = self.xp, 0.5 * self.force / self.diagonal
        left = self.force - self._image(direction, 1.0)
        self.logs += xp.where(running, direction, 0.0)
        left[:, self.rows] = 0.0
        before: Any = np.inf
        for iteration in range(most):
            alone = left / self.diagonal
            running = running & (xp.max(xp.abs(alone), axis=1, keepdims=True) >= SETTLED_BITS)
            if iteration % 8 == 7 and not bool(xp.any(running)):  # a look waits for the device
                return
            square = self.total(alone * left)
            direction = xp.where(running, alone + square / before * direction, 0.0)
            image, before = self._image(direction, 0.0), square
            curvature = self.total(image * direction)
            running = running & (curvature > 0)
            step = xp.where(running, square / curvature, 0.0)
            self.logs += step * direction
            left -= step * image


class _Centring:
    """The units that no entry decides: the objective's, and one for each connected part of A."""

    def __init__(self, fit: _Fit) -> None:
        self._fit, self._xp, self._border = fit, fit.xp, fit.border

    def _joined(
        self, kinds: Sequence[_Terms], number: Callable[[_Terms], Array], none: float
    ) -> Array:
        """A number for each term, and `none` in the other places. There is at least one such."""
        xp = self._xp
        parts = [xp.where(terms.present, number(terms), none) for terms in kinds]
        return xp.concat([*parts, xp.full((self._fit.logs.shape[0], 1), none)], axis=1)

    def _weighted_median(self, kinds: Sequence[_Terms], one: Array) -> Array:
        xp, reach = self._xp, BIN_BITS * MOST_BITS

        def offsets(terms: _Terms) -> Array:
            return xp.minimum(xp.maximum(self._fit.residuals(terms) - one, -reach), reach)

        def weights(terms: _Terms) -> Array:
            t = offsets(terms)
            return _steep_window(xp.minimum(t, 0.0) if terms.kind.demands else t, NEAR_BITS)

        bins = xp.floor(self._joined(kinds, offsets, -reach) / BIN_BITS + 0.5)
        order = xp.argsort(bins, axis=1)
        below = xp.cumsum(xp.take_along_axis(self._joined(kinds, weights, 0.0), order, 1), axis=1)
        middle = xp.take_along_axis(order, self._fit.total(below < below[:, -1:] / 2), 1)
        return one + BIN_BITS * xp.take_along_axis(bins, middle, 1)

    def _likely(self, critical: Sequence[_Terms], kinds: Sequence[_Terms], one: Array) -> Array:
        found, usual = self._weighted_median(critical, one), self._weighted_median(kinds, one)
        return self._xp.where(found - one >= ROUNDING_BITS, found, usual)

    def _median(self, kinds: Sequence[_Terms], likely: Array, otherwise: Any) -> Array:
        """Of the residuals near the likely one, if there are any."""
        xp, t = self._xp, self._joined(kinds, self._fit.residuals, np.inf)
        near = xp.abs(t - likely) <= NEAR_BITS
        count, ordered = self._fit.total(near), xp.sort(xp.where(near, t, np.inf), axis=1)
        middle = xp.take_along_axis(ordered, xp.maximum(count - 1, 0) // 2, 1)
        return xp.where(count > 0, middle, otherwise)

    def centre(self) -> None:
        """Brings the usual bound and the usual cost to 1."""
        border, logs = self._border, self._fit.logs
        mean = self._fit.total(logs[:, :-1]) / max(logs.shape[1] - 1, 1)
        bound = self._likely(border.demands, border.bounds, -mean)
        shift = self._median(border.of_rows, bound, self._median(border.bounds, bound, 0.0))
        logs[:, :-1] += shift
        cost = self._likely([border.gains], border.costs, mean + shift - logs[:, -1:])
        logs[:, -1:] += self._median(border.costs, cost, 0.0)

    def centre_parts(self) -> None:
        """Moves each part as a whole to those of its terms that are nearest to 1."""
        xp, fit, lines = self._xp, self._fit, self._fit.logs[:, :-1]
        forces, weights, matters = (xp.zeros_like(lines) for _ in range(3))
        matters[:, fit.columns] += self._border.draws
        for terms in self._border.every:
            t = fit.residuals(terms) / terms.kind.own
            weight = xp.where(terms.present, terms.kind.weight * _steep_window(t, NEAR_BITS), 0.0)
            forces[:, terms.lines] += weight * t
            weights[:, terms.lines] += weight
        for terms in self._border.demands:
            matters[:, terms.lines] += terms.present
        parts = fit.A.parts(lines.shape[0])
        by_part = Segments(xp, parts, parts.shape[0])
        forces, weights, matters = (
            xp.reshape(xp.take(by_part.sum(xp.reshape(own, (-1,))), parts), lines.shape)
            for own in (forces, weights, matters)
        )
        lines -= xp.where((matters > 0) & (weights > 0), forces / weights, 0.0)


@np.errstate(all="ignore")
def fitted_units(A: Entries, vectors: Sequence[Array], q: Array, noise: Array) -> Array:
    """For each member: the columns', then the rows', then the objective's.

    `vectors` are c and the four bounds, and `q` is Q's diagonal.
    """
    xp, border = A.xp, _Border(A, vectors, q, noise)
    fit = _Fit(A, border)
    most = int(np.clip(FIT_WORK / (A.rows.shape[0] + 4 * sum(A.shape) + 1), *FIT_ITERATIONS))
    running = xp.ones((fit.logs.shape[0], 1), dtype=xp.bool)
    fit.weigh(first=True)
    first_total = fit.total(fit.line_weights[:, fit.rows]) + 1e-9
    fit.solve(most, running)
    centring = _Centring(fit)
    centring.centre()
    centring.centre_parts()
    for _ in range(MOST_REWEIGHINGS):
        before = xp.asarray(fit.logs, copy=True)
        fit.weigh(first=False)
        fit.solve(most // 2, running)
        lost = xp.abs(1 - (fit.total(fit.line_weights[:, fit.rows]) + 1e-9) / first_total)
        distance = (fit.total((fit.logs - before) ** 4) / before.shape[1]) ** 0.25
        if not bool(xp.any(running := running & (distance * lost >= STILL))):
            break
    logs, seen = fit.logs, fit.logs[:, -1:] - border.gains.sizes  # the checker must see those gains
    logs[:, fit.columns] = xp.maximum(logs[:, fit.columns], xp.where(border.endless, seen, -np.inf))
    return 2.0 ** xp.minimum(xp.maximum(logs, -MOST_BITS), MOST_BITS)
