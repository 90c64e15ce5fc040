"""Fisher scoring with Levenberg-Marquardt damping: the second-order steps that replace EM's slow ones."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, optimize

from .coordinates import Coordinates, Freedom, NoisePriors, noise_prior_terms
from .flow import DIFFUSION, RATE
from .jit import Array
from .model import Model
from .passes import Passes, Statistics

_LEAST_DAMPING = 1e-10
_LONGEST_LOG_STEP = 1.2
# The evidence picks the shrinkage that predicts best, which biases the Floquet exponent towards zero.
# So orders that the data determine are shrunk less, by up to this factor more.
_UNDERSMOOTHING = 3.0
_N_ADAPTIVE = 4  # iterations in which the shrinkage of the coefficients adapts


@dataclass(frozen=True)
class Start:
    model: Model
    own: Array
    variances: Array  # prior variance of the Zernike coefficients of each order
    damping: float = 1e-4


@dataclass
class Point:
    """The likelihood and the noise priors at one vector, with derivatives by the coordinates."""

    vector: Array
    model: Model
    jacobian: Array
    statistics: Statistics
    value: float
    gradient: Array
    information: Array


def inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse and log determinant of a matrix that is positive definite but for rounding."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    factor = _cholesky(matrix * scale * scale[:, None])
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    full = np.tril(lower) + np.tril(lower, -1).T
    return full * scale * scale[:, None], 2 * float(np.sum(np.log(np.diag(factor) / scale)))


def _cholesky(matrix: Array) -> Array:
    diagonal = np.diag(np.abs(np.diag(matrix)) + 1e-300)
    for jitter in (0, *10.0 ** np.arange(-14, 3)):
        factor, failed = linalg.lapack.dpotrf(matrix + jitter * diagonal, lower=True, clean=True)
        if not failed:
            return factor
    return np.sqrt(diagonal)


@dataclass
class Climb:
    """One stage of the fit: a model of fixed form, improved on fixed data."""

    passes: Passes
    start: Start
    freedom: Freedom
    priors: NoisePriors = field(default_factory=NoisePriors)
    n_refinements: int = 3

    def __post_init__(self) -> None:
        self.coordinates = Coordinates(self.start.model, self.freedom)
        self.variances, self.damping = self.start.variances.copy(), self.start.damping
        self.point = self._evaluate(self.coordinates.vector(self.start.model), self.start.own)
        self.history: list[float] = []
        self.converged = False
        self._evidence: tuple[Point | None, float] = None, 0.0

    @property
    def model(self) -> Model:
        return self.point.model

    @property
    def log_likelihood(self) -> float:
        return float(self.point.statistics.likelihoods.sum())

    def result(self) -> Start:
        return Start(self.model, self.point.statistics.own, self.variances, min(max(self.damping, 1e-7), 1e-4))

    def _evaluate(self, vector: Array, own: Array) -> Point:
        model, jacobian = self.coordinates.model(vector)
        statistics = self.passes.filter(model, own, self.n_refinements)
        value, prior_gradient, curvature = noise_prior_terms(model, self.priors, self.start.model.omega)
        gradient, information, scalars = statistics.gradient.copy(), statistics.information, np.arange(len(curvature))
        gradient[scalars] += prior_gradient
        information[scalars, scalars] += curvature
        pull_back = self.coordinates.pull_back
        information = pull_back(pull_back(information, jacobian).T, jacobian)
        value += float(statistics.likelihoods.sum())
        return Point(vector, model, jacobian, statistics, value, pull_back(gradient, jacobian), information)

    def _objective(self, point: Point) -> float:
        centre, precision = self.coordinates.prior(self.variances)
        return point.value - 0.5 * float(precision @ (point.vector - centre) ** 2)

    def quadratic(self) -> tuple[Array, Array]:
        """The objective's gradient and curvature along the free coordinates, scalars first."""
        centre, precision = self.coordinates.prior(self.variances)
        free = self.coordinates.free
        gradient = (self.point.gradient - precision * (self.point.vector - centre))[free]
        curvature = self.point.information[np.ix_(free, free)] + np.diag(precision[free])
        return gradient, curvature

    def _step(self, damping: float) -> tuple[Array, float]:
        """The damped step within the bounds, and the gain that it promises."""
        coordinates, (gradient, curvature) = self.coordinates, self.quadratic()
        scalars, n = coordinates.free_scalars, len(coordinates.free_scalars)
        diagonal = np.diag(curvature).copy()
        # Coefficients of one channel share a scale, so they share the damping of its constant and linear terms.
        by_channel = diagonal[n:].reshape(coordinates.n_channels, -1)
        by_channel[:] = by_channel[:, :3].mean(axis=1, keepdims=True)
        diagonal[:n] += 10.0
        damped = curvature + np.diag(damping * diagonal + 1e-6)
        # With the scalars last, the factor's corner is that of their Schur complement.
        order = np.roll(np.arange(len(gradient)), -n)
        factor = _cholesky(damped[np.ix_(order, order)])
        target = linalg.solve_triangular(factor, gradient[order], lower=True, check_finite=False)
        here = self.point.vector[scalars]
        low = np.maximum(coordinates.lower[scalars] - here, -_LONGEST_LOG_STEP)
        high = np.minimum(coordinates.upper[scalars] - here, _LONGEST_LOG_STEP)
        corner = factor[-n:, -n:].T
        norms = np.linalg.norm(corner, axis=0)
        bounded = optimize.lsq_linear(corner / norms, target[-n:], (low * norms, high * norms), method="bvls")
        target[-n:] = corner @ np.clip(bounded.x / norms, low, high)
        step = np.roll(linalg.solve_triangular(factor, target, lower=True, trans=1, check_finite=False), n)
        full = np.zeros(len(self.point.vector))
        full[coordinates.free] = step
        return full, float(step @ gradient - 0.5 * step @ curvature @ step)

    def _coefficients_given(self, variances: Array) -> tuple[float, Array, Array]:
        """Integrate the coefficients out of the likelihood's quadratic model, under these prior variances.

        Returns the change in log evidence and, by order, the squared posterior means and how many
        coefficients the data determine. Their ratio is MacKay's update of the variances.
        """
        coordinates, point = self.coordinates, self.point
        free = coordinates.free[len(coordinates.free_scalars) :]
        precision, orders = coordinates.prior(variances)[1][free], coordinates.orders[free - coordinates.n_scalars]
        here, gradient = point.vector[free], point.gradient[free] - precision * point.vector[free]
        covariance, log_determinant = inverse(point.information[np.ix_(free, free)] + np.diag(precision))
        step = covariance @ gradient
        change = 0.5 * (step @ gradient - precision @ here**2 + np.sum(np.log(precision)) - log_determinant)
        squares, counts = (
            np.bincount(orders, w, len(variances)) for w in ((here + step) ** 2, 1 - np.diag(covariance) * precision)
        )
        return float(change), squares, np.maximum(counts, 1e-3)

    def _adapt_shrinkage(self) -> None:
        _, squares, counts = self._coefficients_given(self.variances)
        squares *= 1 + _UNDERSMOOTHING * (counts / np.bincount(self.coordinates.orders)) ** 2
        self.variances = np.clip(np.maximum(squares / counts, self.variances / 30), 1e-12, 1.0)

    def _try(self, step: Array) -> Point:
        point, n_scalars = self.point, self.coordinates.n_scalars
        vector = point.vector + step
        vector[:n_scalars] = np.clip(vector[:n_scalars], self.coordinates.lower, self.coordinates.upper)
        # The segments' own parameters follow the model as the linearisation says, within reason.
        change = np.r_[point.jacobian @ step, (self.coordinates.model(vector)[0].coef - point.model.coef).ravel()]
        trust = 1 / (1 + 100 * self.damping)
        move = point.statistics.own_response @ change + trust * point.statistics.own_step * (self.n_refinements == 0)
        move *= 0.3 / np.maximum(np.linalg.norm(move, axis=1, keepdims=True), 0.3)
        return self._evaluate(vector, point.statistics.own + move)

    def run(
        self, max_iter: int, tolerance: float, adapt: bool = True, report: Callable[[], None] | None = None
    ) -> "Climb":
        """Climb until no step gains more than `tolerance`, in log-likelihood."""
        n_small, self.converged = 0, False
        for iteration in range(max_iter):
            adapting = adapt and iteration < _N_ADAPTIVE and self.model.degree > 1
            if adapting:
                self._adapt_shrinkage()
            gain, stalled = self._iterate(tolerance)
            self.history.append(self.log_likelihood)
            if report:
                report()
            n_small = n_small + 1 if gain < tolerance else 0
            at_top = n_small and (stalled or n_small >= 2 or self._step(_LEAST_DAMPING)[1] < tolerance)
            if at_top and not (adapting and iteration == 0 and max_iter > 1):
                self.converged = bool(np.isfinite(self.point.value))
                break
        return self

    def _iterate(self, tolerance: float) -> tuple[float, bool]:
        """Take one step that raises the objective. Returns the gain, and whether none worth taking was found."""
        before = self._objective(self.point)
        for attempt in range(12):
            step, promised = self._step(self.damping)
            if attempt and not promised > 0.3 * tolerance + 1e-12 * abs(before):
                break
            trial = self._try(step)
            gain = self._objective(trial) - before
            if gain > 0:
                self.point = trial
                quality = gain / max(promised, 1e-300)
                factor = 0.1 if quality > 0.75 else 0.5 if quality > 0.4 else 1.0 if quality > 0.2 else 3.0
                self.damping = max(self.damping * factor, _LEAST_DAMPING)
                return gain, False
            self.damping = min(max(self.damping, 1e-8) * 8 * (attempt + 1), 1e6)
        self.damping = min(self.damping, 1.0)
        return 0.0, True

    def relocate(self) -> float:
        """Restart segments that sit at a poor first state, and return the gain."""
        current = self.point.statistics
        fresh = self.passes.filter(self.model, self.passes.locate(self.model, current.own.shape[1]), 4)
        better = fresh.likelihoods > current.likelihoods + 1
        if better.any():
            self.point = self._evaluate(self.point.vector, np.where(better[:, None], fresh.own, current.own))
        return float(np.sum(fresh.likelihoods[better] - current.likelihoods[better]))

    def evidence(self) -> float:
        """The log-likelihood with coefficients and first states integrated out, by Laplace's method."""
        if self._evidence[0] is not self.point:
            variances, best = self.variances, -np.inf
            for _ in range(4 if self.model.degree > 1 else 1):
                change, squares, counts = self._coefficients_given(variances)
                variances, best = np.clip(squares / counts, 1e-12, 1.0), max(best, change)
            self._evidence = self.point, self.point.value + self.point.statistics.occam + best
        return self._evidence[1]

    @property
    def at_highest_bandwidth(self) -> bool:
        return bool(self.point.vector[DIFFUSION] > self.coordinates.upper[DIFFUSION] - 0.05)

    @property
    def at_lowest_rate(self) -> bool:
        return bool(self.point.vector[RATE] < self.coordinates.lower[RATE] + 0.05)
