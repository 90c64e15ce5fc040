"""Fisher scoring with Levenberg-Marquardt damping: the second-order steps that replace EM's slow ones."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._filters.likelihood import Request, Sums
from .._filters.passes import Passes
from .._model.model import Model
from .._model.priors import NoisePriors
from .._runtime.arrays import Array
from .ascent import FIRST_DAMPING, LEAST_DAMPING, ascend
from .coordinates import Coordinates, Freedom
from .quadratic import Prior, Quadratic, damped_step, integrate_coefficients

BROAD = 9.0  # prior variance of the constant and linear coefficients, for channels of unit variance
_LONGEST_OWN_MOVE = 0.3  # in radii
_FORGETTING = 10  # in a segment this many times as long as the filter's memory, the first state matters little
_SELDOM = 4  # so it gets its own passes in one iteration of this many
# The evidence picks the shrinkage that predicts best, which biases the Floquet exponent towards zero.
# So orders that the data determine are shrunk less, by up to this factor more.
_UNDERSMOOTHING = 3.0
_REACH = 3.0  # times the gain of its last two steps; a run seldom has more left
_N_ADAPTIVE = 4  # iterations in which the shrinkage of the coefficients adapts
_FASTEST_SHRINKING = 30  # the factor by which a prior variance may fall in one update
_MIN_VARIANCE = 1e-12  # of an order's prior, which then all but removes it


class Start(NamedTuple):
    model: Model
    own: Array
    variances: Array  # prior variance of the coefficients of each order
    damping: float = FIRST_DAMPING


class Point(NamedTuple):
    """The likelihood and the noise priors at one vector, with derivatives by the coordinates."""

    model: Model
    jacobian: Array
    sums: Sums
    log_likelihood: float
    value: float
    quadratic: Quadratic


class Optimiser:
    """One stage of the fit: a model of fixed form, improved on fixed data."""

    def __init__(
        self, passes: Passes, start: Start, freedom: Freedom, priors: NoisePriors | None = None, n_refinements: int = 3
    ) -> None:
        self.passes = passes
        self.freedom = freedom
        self._priors = priors
        self._request = Request(n_refinements)
        self._period = start.model.dynamics.period
        self._forgotten = passes.series.median_duration / _FORGETTING
        self.coordinates = Coordinates(start.model, freedom, start.own.shape[1])
        self.variances = start.variances
        self.damping = start.damping
        self._response_variances = start.model.forcing.variances
        self._adapts = len(self.variances) > 2 or len(self._response_variances) > 0
        self.prior = self._prior(self.variances, self._response_variances)
        self.point = self.evaluate(self.coordinates.start, start.own)
        self.history: list[float] = []
        self.converged = False

    @property
    def model(self) -> Model:
        return self.point.model

    @property
    def own(self) -> Array:
        return self.point.sums.own

    @property
    def memory(self) -> float:
        """The time over which the filter averages the phase."""
        log_bandwidth = self.point.quadratic.vector[self.coordinates.table.names.index("diffusion")]
        return math.exp(-log_bandwidth) / self.freedom.omega

    def result(self) -> Start:
        model = self.model._replace(forcing=self.model.forcing.with_variances(self._response_variances))
        return Start(model, self.own, self.variances, min(max(self.damping, 1e-7), FIRST_DAMPING))

    def filter(self, request: Request) -> Sums:
        """Another pass under the present model."""
        return self.passes.filter(self.model, self.coordinates.table, self.own, request)

    def rests_on_lowest(self, name: str) -> bool:
        return self.coordinates.rests_on(self.point.quadratic.vector, name, self.coordinates.lower)

    def rests_on_highest(self, name: str) -> bool:
        return self.coordinates.rests_on(self.point.quadratic.vector, name, self.coordinates.upper)

    def evaluate(self, vector: Array, own: Array, refine: bool = True) -> Point:
        model, jacobian = self.coordinates.model(vector)
        sums = self.passes.filter(model, self.coordinates.table, own, self._request if refine else Request())
        value = log_likelihood = float(sums.likelihoods.sum())
        if not math.isfinite(value + sums.information.trace() + sums.gradient.sum()):
            # The filter broke down. No step leads here, and none leads on.
            value = log_likelihood = -math.inf
            sums = Sums._make(map(np.zeros_like, sums))._replace(own=own)
        elif self._priors is not None:
            value += self._priors.add_to(sums.gradient, sums.information, model, self.coordinates.table, self._period)
        quadratic = Quadratic(vector, sums.gradient @ jacobian, jacobian.T @ sums.information @ jacobian)
        return Point(model, jacobian, sums, log_likelihood, value, quadratic)

    def _prior(self, variances: Array, of_responses: Array) -> Prior:
        by_order = 1 / variances
        coordinates = self.coordinates
        by_order[:2] = 1 / BROAD
        return Prior(
            coordinates.centre,
            np.concatenate(
                [
                    coordinates.scalar_precision,
                    by_order[coordinates.orders],
                    coordinates.shape_precision,
                    1 / of_responses,
                ]
            ),
        )

    def _objective(self, point: Point) -> float:
        return point.value - 0.5 * float(self.prior.precision @ (point.quadratic.vector - self.prior.centre) ** 2)

    def _step(self, damping: float) -> tuple[Array, float]:
        bounds = (self.coordinates.lower, self.coordinates.upper)
        blocks = self.model.observation.coef.shape[::-1]
        return damped_step(self.point.quadratic, self.prior, bounds, blocks, damping)

    def _coefficients_given(self, prior: Prior) -> tuple[float, Array, Array, Array]:
        """Integrate the coefficients out of the likelihood's quadratic model.

        Returns the change in log evidence and, by order, the squared posterior means and how many
        coefficients the data determine. Their ratio is MacKay's update of the variances. Last comes that update for
        the responses.
        """
        n = self.coordinates.n_scalars
        orders = self.coordinates.orders
        change, means, variances = integrate_coefficients(self.point.quadratic, prior, n)
        determined = 1 - variances * prior.precision[n:]
        end = len(orders)
        first = self.coordinates.shape_end - n
        of_responses = self.model.forcing.adapted(1 / prior.precision[n + first :], means[first:], determined[first:])
        counts = np.maximum(np.bincount(orders, determined[:end]), 1e-3)
        return change, np.bincount(orders, means[:end] ** 2), counts, of_responses

    def _adapt_shrinkage(self) -> None:
        _, squares, counts, self._response_variances = self._coefficients_given(self.prior)
        squares *= 1 + _UNDERSMOOTHING * (counts / np.bincount(self.coordinates.orders)) ** 2
        floor = np.maximum(self.variances / _FASTEST_SHRINKING, _MIN_VARIANCE)
        self.variances = np.minimum(np.fmax(squares / counts, floor), 1.0)
        self.prior = self._prior(self.variances, self._response_variances)

    def _try(self, step: Array, damping: float) -> Point:
        """The segments' own parameters follow the model as the linearisation says, within reason."""
        point = self.point
        sums = self.point.sums
        move = sums.own_response @ (point.jacobian @ step)
        refine = self._request.n_refinements > 0 and (self.memory > self._forgotten or len(self.history) % _SELDOM == 0)
        if not refine:
            move += sums.own_step / (1 + 100 * damping)
        length = np.sqrt(np.vecdot(move, move))[:, None]
        own = sums.own + move * (_LONGEST_OWN_MOVE / np.maximum(length, _LONGEST_OWN_MOVE))
        return self.evaluate(point.quadratic.vector + step, own, refine)

    def run(
        self,
        max_iter: int,
        tolerance: float,
        adapt: bool = True,
        report: Callable[[int, float], None] | None = None,
        to_beat: float = -math.inf,
    ) -> "Optimiser":
        """Iterate until no step gains more than `tolerance`, or the log-likelihood `to_beat` is out of reach."""
        n_small, self.converged = 0, False
        for iteration in range(max_iter):
            adapting = adapt and iteration < _N_ADAPTIVE and self._adapts
            if adapting:
                self._adapt_shrinkage()
            gain = self._iterate(tolerance)
            self.history.append(self.point.log_likelihood)
            if report:
                report(len(self.history), self.point.log_likelihood)
            n_small = n_small + 1 if gain < tolerance else 0
            at_top = n_small and (gain == 0 or n_small >= 2 or self._step(LEAST_DAMPING)[1] < tolerance)
            if at_top and not (adapting and iteration == 0 and max_iter > 1):
                self.converged = math.isfinite(self.point.value)
                break
            if iteration > 1 and self.history[-1] + _REACH * (self.history[-1] - self.history[-3]) < to_beat:
                break
        return self

    def _iterate(self, tolerance: float) -> float:
        """Take one step that raises the objective, and return the gain: zero if none worth taking was found."""
        self.point, self.damping, gain = ascend(
            self.point, self.damping, tolerance, self._step, self._try, self._objective
        )
        return gain

    def evidence(self) -> float:
        """The log-likelihood with coefficients and first states integrated out, under the best shrinkage."""
        prior = self.prior
        best = -math.inf
        for _ in range(_N_ADAPTIVE if self._adapts else 1):
            change, squares, counts, of_responses = self._coefficients_given(prior)
            prior = self._prior(np.minimum(np.fmax(squares / counts, _MIN_VARIANCE), 1.0), of_responses)
            best = max(best, change)
        # Where the run has stalled, the quadratic model promises gains that no step delivers.
        last_gain = max(self.history[-1] - self.history[-2], 0.0) if len(self.history) > 1 else math.inf
        return self.point.value + float(self.point.sums.occam.sum()) + min(best, last_gain)
