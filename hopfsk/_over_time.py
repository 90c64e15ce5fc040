"""The methods of HopfNormalFormSSM that say when a rhythm is present, and how large it is."""

from typing import Any

import numpy as np

from ._data.times import on_clock
from ._data.trajectories import Trajectories
from ._inference.courses import Course, course_batch
from ._runtime.arrays import Array
from ._smoother import Smoother, in_input_order, warn_of_findings
from .results import Band, _normal_quantile


def cycle_columns(course: Course, omega: float) -> dict[str, Array]:
    assert course.sizes is not None
    episodes = course.crossings_by_episode(omega)
    starts = np.concatenate([np.empty(0), *(peaks[:-1] for peaks in episodes)])
    lengths = np.concatenate([np.empty(0), *map(np.diff, episodes)])
    return {
        "start": on_clock(starts, course.origin),
        "length": lengths,
        "half_range": np.interp(starts + lengths / 2, course.times, course.sizes[2]),
    }


class TimingMethods(Smoother):
    def _courses(self, X: Any, with_sizes: bool = False, *, groups: Any = None) -> tuple[Trajectories, list[Course]]:
        trajectories, parts = self._in_batches(X, course_batch, with_sizes, groups=groups)
        warn_of_findings(np.concatenate([findings for _, findings in parts]))
        courses = []
        for i, fields in enumerate(fields for part, _ in parts for fields in part):
            times, origin = trajectories.clock(i, self.sampling_interval_)
            courses.append(Course(times=times, origin=origin, **fields))
        return trajectories, courses

    def episodes(self, X: Any, *, groups: Any = None) -> Any:
        """Find the stretches of time in which the rhythm is present.

        A pause of under two cycles does not end an episode. A model that found no rhythm has none. Under inputs or at
        sparse times, the whole trajectory is one.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        ndarray or list of ndarray
            Of shape (n_episodes, 2) for each trajectory: the start and the end, on the same clock as `crossings`.
        """
        trajectories, courses = self._courses(X, groups=groups)
        return trajectories.per_trajectory([on_clock(course.episodes, course.origin) for course in courses])

    def size_over_time(self, X: Any, level: float = 0.95, *, groups: Any = None) -> Any:
        """Estimate the first channel's half range at each sample, with a confidence band.

        It is the mean over one cycle, or over up to eight where the noise asks for that.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        level : float, default=0.95
            The coverage of the interval, between 0 and 1.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        Band or list of Band
            One for each trajectory, of shape (n_times,), in the first channel's units.
        """
        quantile = _normal_quantile(level)
        trajectories, courses = self._courses(X, with_sizes=True, groups=groups)
        bands = []
        for course in courses:
            assert course.sizes is not None
            size, error, _ = course.sizes
            bands.append(Band(size, np.maximum(size - quantile * error, 0), size + quantile * error))
        return trajectories.per_trajectory(in_input_order(trajectories, bands))

    def cycles(self, X: Any, *, groups: Any = None) -> Any:
        """Tabulate the whole cycles in the episodes, each from one peak to the next.

        Parameters
        ----------
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        groups : array-like of shape (n_rows,), optional
            The trajectory's label for each row of a 2-D X.

        Returns
        -------
        pandas.DataFrame
            A row for each cycle. `trajectory` counts from 0, `start` is as in `crossings`, `length` is in the unit of
            `period_`, and `half_range` is in that of the first channel.

        Raises
        ------
        ImportError
            If pandas is not installed.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("cycles needs pandas. Install hopfsk with its `files` extra.", name="pandas") from error
        tables = [
            pd.DataFrame({"trajectory": i} | cycle_columns(course, self.omega_))
            for i, course in enumerate(self._courses(X, with_sizes=True, groups=groups)[1])
        ]
        return pd.concat(tables, ignore_index=True)
