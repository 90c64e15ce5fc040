"""The two estimators together."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._data.frames import like
from ._data.trajectories import read_trajectories
from ._data.validation import check_choice
from ._inference.smoothing import state_columns
from ._pipeline.kicks import channels_by_inputs
from ._pipeline.parts import _parts, check_gp, learnt_the_state, points_have_a_state, unfrozen
from ._pipeline.parts import _smoother_and_input as _smoother_and_input
from ._pipeline.points import read_points, states_by_field, states_by_gp
from ._pipeline.score import flow_r2
from ._runtime.arrays import Array
from ._smoother import Smoother
from .exceptions import PoorFitWarning
from .field import VectorFieldSSM
from .gp import ComplexGPRegressor, _is_for_a_splitter
from .ssm import HopfNormalFormSSM

__all__ = ["HopfPipeline", "make_hopf_pipeline", "phase_amplitude", "sensitivity"]

_OUTPUT_NAMES = ["phase", "amplitude"]


def _is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def _with_groups(params: dict[str, Any], groups: Any, key: str = "groups") -> dict[str, Any]:
    return params if groups is None else params | {key: groups}


def _is_joint(pipeline: Pipeline) -> bool:
    """Whether it ends in a smoother and the GP of its state, as a slice or a changed pipeline may not."""
    if len(pipeline.steps) < 2:
        return False
    ssm, gp = (unfrozen(step) for _, step in pipeline.steps[-2:])
    joint_gp = isinstance(gp, ComplexGPRegressor) and gp.target == "joint"
    return joint_gp and isinstance(ssm, Smoother) and ssm.output == "joint"


def _joint_or_inherited(method: str) -> Callable[[Any], bool]:
    return lambda pipeline: _is_joint(pipeline) or hasattr(super(HopfPipeline, pipeline), method)


class HopfPipeline(Pipeline):
    """A scikit-learn `Pipeline` that ends in a smoother and the GP of its state, and that scores the two together.

    `make_hopf_pipeline` builds one. Its methods take trajectories, and `groups` with or without metadata routing. For
    separate points, use `phase_amplitude`. With other steps at its end, it acts as a plain `Pipeline`.

    Parameters
    ----------
    steps : list of (str, estimator)
        Any transformers, then a smoother with `output="joint"`, then `ComplexGPRegressor(target="joint")`.
    transform_input : list of str, optional
        Metadata that the steps transform on the way, as for `sklearn.pipeline.Pipeline`.
    memory : str or joblib.Memory, optional
        Where to cache the fitted transformers.
    verbose : bool, default=False
        Print the time that each step takes to fit.

    References
    ----------
    .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series".

    Examples
    --------
    >>> from hopfsk import datasets, make_hopf_pipeline
    >>> X = datasets.van_der_pol(0.4).simulate(8, 150, dt=0.1, noise=0.1, random_state=0).observed
    >>> pipe = make_hopf_pipeline(dt=0.1, degree=3, random_state=0).set_params(gp__max_samples=200).fit(X[:6])
    >>> round(pipe.score(X[6:]), 2), pipe.transform(X[6:]).shape
    (0.99, (2, 150, 2))
    """

    __metadata_request__score = {"groups": True}  # scikit-learn 1.6 reads a default scorer's request from here

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, **params: Any) -> Self:
        """Fit the smoother, and then the GP from its denoised channels to its state.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Trajectories, in any container that the first step takes.
        y : array-like, optional
            Class labels, for a splitter, are ignored.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.
        **params : dict
            As for `Pipeline.fit`.

        Returns
        -------
        self : object
            The fitted pipeline.
        """
        if groups is not None and _is_joint(self) and isinstance(self[-2], FrozenEstimator):
            # scikit-learn passes no metadata through a frozen step.
            X = Pipeline([*self.steps[:-2], ("end", "passthrough")]).fit_transform(X, y, **params)
            self[-1].fit(self[-2].transform(X, groups=groups), y)
            return self
        return super().fit(X, y, **self._fit_params(groups, params))

    def _fit_params(self, groups: Any, params: dict[str, Any]) -> dict[str, Any]:
        smoothers = [name for name, step in self.steps if isinstance(step, Smoother)]
        return _with_groups(params, groups, "groups" if _is_routing() or not smoothers else f"{smoothers[0]}__groups")

    def _smoother_input(self, method: str, X: Any, groups: Any, params: dict[str, Any]) -> tuple[Any, Any]:
        """X after the steps in front, and the groups that are the smoother's."""
        check_is_fitted(self)
        routed = process_routing(self, method, **_with_groups(params, groups)) if _is_routing() else None
        if routed is None and params:
            raise TypeError(
                f"{method} takes {sorted(params)} only after sklearn.set_config(enable_metadata_routing=True)."
            )
        for name, step in self.steps[:-2]:
            if step not in (None, "passthrough"):
                X = step.transform(X, **({} if routed is None else routed[name].transform))
        return X, groups if routed is None else routed[self.steps[-2][0]].transform.get("groups")

    @available_if(_joint_or_inherited("transform"))
    def transform(self, X: Any, *, groups: Any = None, **params: Any) -> Any:
        """Estimate the phase and the amplitude along trajectories, by the GP at each denoised sample.

        One channel does not fix the state, so there they are the smoother's. For separate points, use
        `phase_amplitude`.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Trajectories, in any container that the first step takes.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.
        **params : dict
            Metadata to route to the steps.

        Returns
        -------
        ndarray, DataFrame or list of them
            Two columns for each sample, in the container of X: the phase in [0, 2π), and the amplitude 1 − radius.
        """
        if not _is_joint(self):
            return super().transform(X, **_with_groups(params, groups))
        X, groups = self._smoother_input("transform", X, groups, params)
        _, ssm, gp = _parts(self)
        assert gp is not None
        check_gp(gp, ssm)
        joint = read_trajectories(ssm.transform(X, groups=groups))
        rows = np.concatenate(joint.values, dtype=float)
        states = gp._at(rows[:, :-2]) if points_have_a_state(ssm) else rows[:, -2] + 1j * rows[:, -1]
        pairs = zip(joint.tables, joint.by_table(state_columns(states, "phase_amplitude")), strict=True)
        return joint.contain([like(table, part, _OUTPUT_NAMES) for table, part in pairs])

    @available_if(_joint_or_inherited("fit_transform"))
    def fit_transform(self, X: Any, y: Any = None, *, groups: Any = None, **params: Any) -> Any:
        """Fit the pipeline, then transform the same data.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Trajectories, in any container that the first step takes.
        y : array-like, optional
            Class labels, for a splitter, are ignored.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.
        **params : dict
            As for `Pipeline.fit`.

        Returns
        -------
        ndarray, DataFrame or list of them
            The phase and the amplitude, as from `transform`.
        """
        if not _is_joint(self):
            return super().fit_transform(X, y, **self._fit_params(groups, params))
        self.fit(X, y, groups=groups, **params)
        if not _is_routing():
            return self.transform(X, groups=params.get(f"{self.steps[-2][0]}__groups", groups))
        wanted = self.get_metadata_routing().consumes("transform", params)
        return self.transform(X, groups=groups, **{name: params[name] for name in wanted})

    @available_if(_joint_or_inherited("predict"))
    def predict(self, X: Any, *, groups: Any = None, **params: Any) -> Any:
        """Predict the complex state, radius × exp(i phase), along trajectories.

        The rows of X are successive samples, which are smoothed first. For separate points that gives nonsense, so
        use `phase_amplitude(pipeline, points)` there. `transform` gives this state as a phase and an amplitude.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Trajectories, in any container that the first step takes.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.
        **params : dict
            For the GP, such as `return_std`, or metadata to route to the steps.

        Returns
        -------
        ndarray or list of ndarray
            A complex number for each sample, in the container of X. With `return_std`, a pair of that and the GP's SD.
        """
        if groups is None or _is_routing() or not _is_joint(self):
            return super().predict(X, **_with_groups(params, groups))
        X, groups = self._smoother_input("predict", X, groups, {})
        return self[-1].predict(self[-2].transform(X, groups=groups), **params)

    @available_if(_joint_or_inherited("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, *, groups: Any = None, **params: Any) -> float:
        """Compute the R² of predicting the recorded samples through both steps.

        The GP maps a denoised point to its state. That state flows on for up to half a cycle, is mapped back to the
        channels, and is compared with the sample recorded then, which the smoother was not shown. Noise cannot be
        predicted, so the best score is one less its share of the variance. A model that claims more noise than its
        errors show loses the square of the excess.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            Trajectories, in any container that the first step takes.
        y : array-like, optional
            Class labels are ignored. With a continuous value for each sample, the score is the GP's R² against it.
        sample_weight : array-like of shape (n_rows,), optional
            A weight of at least 0 for each row of X.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.
        **params : dict
            Metadata to route to the steps.

        Returns
        -------
        float
            Over the channels that the smoother sees, each in units of its SD in the training data.
        """
        if not _is_joint(self):
            return float(super().score(X, y, sample_weight, **_with_groups(params, groups)))
        X, groups = self._smoother_input("score", X, groups, params)
        _, ssm, gp = _parts(self)
        assert gp is not None
        has_a_target = y is not None and not _is_for_a_splitter(y, ssm._schema.read(ssm, X, groups))
        if has_a_target or not learnt_the_state(gp):
            return gp.score(ssm.transform(X, groups=groups), y, sample_weight)
        return flow_r2(ssm, gp, X, groups, sample_weight)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X, which are checked against those in the fit.

        Returns
        -------
        ndarray of str
            "phase" and "amplitude".
        """
        if not _is_joint(self):
            return super().get_feature_names_out(input_features)
        self[:-1].get_feature_names_out(input_features)
        return np.array(_OUTPUT_NAMES, dtype=object)

    def get_metadata_routing(self) -> Any:
        """Return the routing of metadata to the steps.

        A frozen smoother asks for what it would ask for unfrozen.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
            Which step gets which metadata.
        """
        if not _is_joint(self):
            return super().get_metadata_routing()
        name, ssm = self.steps[-2]
        return Pipeline([*self.steps[:-2], (name, unfrozen(ssm)), self.steps[-1]]).get_metadata_routing()


def make_hopf_pipeline(**ssm_params: Any) -> HopfPipeline:
    """Build a pipeline of a `HopfNormalFormSSM` and a `ComplexGPRegressor`, as the steps "ssm" and "gp".

    Parameters
    ----------
    **ssm_params : dict
        Those of `HopfNormalFormSSM`. `random_state` seeds both steps, and `output` can only be "joint".

    Returns
    -------
    HopfPipeline
        A `Pipeline` whose `score` measures both steps against the data, and whose `transform` gives the phase and the
        amplitude. It and `predict` take trajectories; for separate points, use `phase_amplitude`.
    """
    if ssm_params.setdefault("output", "joint") != "joint":
        raise ValueError("The GP needs output='joint'. For another output, use HopfNormalFormSSM alone.")
    ssm = HopfNormalFormSSM(**ssm_params)
    return HopfPipeline([("ssm", ssm), ("gp", ComplexGPRegressor(target="joint", random_state=ssm.random_state))])


def phase_amplitude(model: Any, points: Any) -> Array:
    """Evaluate the phase and amplitude functions at separate points of the channels' space.

    Each point is taken as it is, with no regard to the others and no denoising. For the samples of a recording, use
    `transform`. With more than two channels, the normal form knows only its fitted surface, and takes the nearest
    point of that.

    Parameters
    ----------
    model : estimator
        A fitted pipeline with a GP, or a `VectorFieldSSM`. It may be frozen, or the result of a search. It needs two or
        more channels.
    points : array-like of shape (n_points, n_channels)
        In the units of the pipeline's input, so before any scaler. An array may have further axes in front, as a
        grid does.

    Returns
    -------
    ndarray of shape (n_points, 2)
        The asymptotic phase in [0, 2π), and the amplitude 1 − radius. Both are NaN where a point has a NaN.

    Examples
    --------
    >>> from hopfsk import datasets, make_hopf_pipeline, phase_amplitude
    >>> X = datasets.stuart_landau(shear=0).simulate(8, 100, dt=0.1, noise=0.01, random_state=0).observed
    >>> pipe = make_hopf_pipeline(dt=0.1, degree=1, random_state=0).set_params(gp__max_samples=100).fit(X)
    >>> phase_amplitude(pipe, [[0.0, 0.8]]).round(1).tolist()
    [[1.6, 0.2]]
    """
    front, ssm, gp = _parts(model)
    check_is_fitted(ssm)
    if not points_have_a_state(ssm):
        raise ValueError(
            "A value of one channel has no single phase, as the rhythm passes it twice in a cycle. Fit at least two "
            "independent channels, or use transform on a trajectory."
        )
    if gp is None and not isinstance(ssm, VectorFieldSSM):
        raise ValueError(
            "HopfNormalFormSSM alone gives the phase only along trajectories. For separate points, fit "
            "hopfsk.make_hopf_pipeline() or a VectorFieldSSM."
        )
    if gp is not None:
        check_gp(gp, ssm)
    rows = read_points(front, ssm, points)
    known = ~np.isnan(rows).any(axis=1)
    columns = np.full((len(rows), 2), np.nan)
    if known.any():
        states = states_by_field(ssm, rows[known]) if gp is None else states_by_gp(ssm, gp, rows[known])
        columns[known] = state_columns(states, "phase_amplitude")
    return columns.reshape(*np.shape(points)[:-1] or (1,), 2)


def sensitivity(model: Any, phases: Any, *, units: str = "smoother") -> tuple[Array, Array]:
    """Evaluate the phase and amplitude sensitivity functions of a fitted model.

    For a pipeline they are gradients of the GP, as in the paper; a bare smoother gives its own.

    Parameters
    ----------
    model : estimator
        A fitted smoother, or a pipeline with one. It may be frozen, or the result of a search.
    phases : array-like of shape (n_phases,)
        Phases on the cycle, in radians.
    units : {"smoother", "input"}, default="smoother"
        Whether a kick is to the channels that the smoother sees, or to the pipeline's input. "input" needs the steps
        in front to be linear, as `StandardScaler` and `PCA` are.

    Returns
    -------
    psf, asf : ndarray of shape (n_phases, n_channels)
        The radians and the amplitude gained per unit kick. The amplitude is 1 − radius, positive inside the cycle.

    Warns
    -----
    PoorFitWarning
        If the GP's phase sensitivity is over 30% off the smoother's own.

    References
    ----------
    .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series", equations (21)-(22).
    """
    check_choice("units", units, ("smoother", "input"))
    front, ssm, gp = _parts(model)
    psf, asf = _own_sensitivity(ssm, gp, phases)
    if units == "smoother" or not front:
        return psf, asf
    chain = channels_by_inputs(front, ssm)
    return psf @ chain, asf @ chain


def _own_sensitivity(ssm: Any, gp: ComplexGPRegressor | None, phases: Any) -> tuple[Array, Array]:
    direct = tuple(ssm._sensitivities(phases))
    if gp is None or np.isnan(direct[0]).all():
        return direct
    cycle = ssm.limit_cycle(phases)
    relative = gp.predict_gradient(cycle) / (state := gp.predict(cycle))[:, None]
    through_gp = relative.imag, -np.abs(state)[:, None] * relative.real
    psf, asf = through_gp
    if cycle.shape[1] > 2 and isinstance(ssm, HopfNormalFormSSM):
        # The GP has seen no point off the fitted surface, so its slope across it is arbitrary.
        surface = np.linalg.qr(np.stack(direct, axis=-1))[0]
        psf, asf = (np.einsum("pci,pdi,pd->pc", surface, surface, curve) for curve in through_gp)
    if np.linalg.norm(psf - direct[0]) > 0.3 * np.linalg.norm(direct[0]):
        warnings.warn(
            "The GP's phase sensitivity is over 30% off the smoother's own, so the GP has not resolved the state near "
            "the cycle. Use the smoother's (sensitivity(pipe[0], phases)), or raise max_samples or set n_inducing.",
            PoorFitWarning,
            stacklevel=3,
        )
    return psf, asf
