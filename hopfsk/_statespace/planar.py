"""The smoother's means in the commonest case, with the whole state in registers: twice as fast as the general sweep."""

import math

from .flow import advance, make_step
from .jit import Array, inlined
from .kalman import robust_variance, sandwich
from .model import START_VARIANCE, WHITE, Layout
from .polynomial import fill_monomials, three_rows
from .tracking import CROSS, PRECISION, PULL, SLOPE_X, SLOPE_Y, Tape, add_trouble, phase_is_forgotten


@inlined
def planar_sweep(
    layout: Layout, tape: Tape, basis: Array, data: tuple[Array, Array, Array], span: tuple[int, int, int], out: Array
) -> bool:
    """Smooth a stretch with no nuisance states. Gives up, returning False, wherever the general sweep would adapt."""
    (values, counts, times), (first, path_end, last) = data, span
    mean_x = mean_y = xy = x = y = trouble = 0.0
    xx = yy = START_VARIANCE
    step, last_dt, last_seen = make_step(layout.dynamics, 1.0), 1.0, times[first]
    for t in range(first, last):
        i = t - first
        if i > 0:
            if times[t] - times[t - 1] != last_dt:
                last_dt = times[t] - times[t - 1]
                step = make_step(layout.dynamics, last_dt)
            new_x, new_y, a, b, c, d, add_xx, add_xy, add_yy = advance(x, y, step)
            mean_x, mean_y = new_x + a * (mean_x - x) + b * (mean_y - y), new_y + c * (mean_x - x) + d * (mean_y - y)
            xx, xy, _, yy = sandwich((a, b, c, d), (xx, xy, xy, yy), (a, b, c, d))
            xx, xy, yy = xx + add_xx, xy + add_xy, yy + add_yy
            tape.jacobians[i, 0], tape.jacobians[i, 1], tape.jacobians[i, 2], tape.jacobians[i, 3] = a, b, c, d
        tape.means[i, 0], tape.means[i, 1] = mean_x, mean_y
        tape.covs[i, 0, 0], tape.covs[i, 0, 1], tape.covs[i, 1, 1] = xx, xy, yy
        x, y = (tape.path[i, 0], tape.path[i, 1]) if t < path_end else (mean_x, mean_y)
        if t >= path_end and xx + yy > 0.05:
            return False
        fill_monomials(x, y, layout.degree, basis)
        n_outliers, n_seen = 0, 0
        for k in range(values.shape[1]):
            tape.updates[i, k, PRECISION] = 0.0
            if math.isnan(values[t, k]):
                continue
            h, hx, hy = three_rows(layout.table, k, 0, basis)
            innovation = values[t, k] - h - hx * (mean_x - x) - hy * (mean_y - y)
            with_x, with_y = xx * hx + xy * hy, xy * hx + yy * hy
            variance = max(hx * with_x + hy * with_y, 0.0) + layout.noise[k, WHITE] / (
                counts[t, k] if len(counts) else 1.0
            )
            precision = 1 / robust_variance(innovation, variance, layout.clip)
            n_seen, n_outliers = n_seen + 1, n_outliers + (innovation * innovation > layout.clip**2 * variance)
            update = tape.updates[i, k]
            update[PULL], update[PRECISION], update[SLOPE_X], update[SLOPE_Y] = (
                innovation * precision,
                precision,
                hx,
                hy,
            )
            update[CROSS], update[CROSS + 1] = with_x, with_y
            gain_x, gain_y = with_x * precision, with_y * precision
            mean_x, mean_y = mean_x + gain_x * innovation, mean_y + gain_y * innovation
            xx, xy, yy = xx - gain_x * with_x, xy - gain_x * with_y, yy - gain_y * with_y
        if n_seen:
            trouble = add_trouble(layout, trouble, n_outliers / n_seen, last_dt if i else 0.0, times[t] - times[first])
            if trouble > 1 or phase_is_forgotten(layout, times[t] - last_seen):
                return False
            last_seen = times[t]
        if t >= path_end:
            x, y = mean_x, mean_y
            if x * x + y * y > layout.reach**2:
                return False

    u = v = 0.0
    for i in range(last - first - 1, -1, -1):
        for k in range(values.shape[1] - 1, -1, -1):
            update = tape.updates[i, k]
            if update[PRECISION] > 0:
                pull = update[PULL] - update[PRECISION] * (update[CROSS] * u + update[CROSS + 1] * v)
                u, v = u + pull * update[SLOPE_X], v + pull * update[SLOPE_Y]
        x = tape.means[i, 0] + tape.covs[i, 0, 0] * u + tape.covs[i, 0, 1] * v
        y = tape.means[i, 1] + tape.covs[i, 0, 1] * u + tape.covs[i, 1, 1] * v
        if x * x + y * y > (1.5 * layout.reach) ** 2:
            return False
        out[first + i, 0], out[first + i, 1] = x, y
        u, v = tape.jacobians[i, 0] * u + tape.jacobians[i, 2] * v, tape.jacobians[i, 1] * u + tape.jacobians[i, 3] * v
    return True
