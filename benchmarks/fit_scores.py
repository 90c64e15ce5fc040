"""Fits the weights in hopfsk/weights.txt on seeded simulations, and writes them back.

The file says which terms each sum has, and the fit starts from its numbers. A weight keeps its sign, so that each term
keeps its meaning. To add a term, give it a line with a weight of 0.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Memory, parallel_config
from scipy.optimize import minimize
from scipy.special import expit
from score_draws import PERIOD_ROUND, REGIME_ROUND, Measured, measure_kind, measure_periods, measure_regime
from tqdm import tqdm

from hopfsk._periods.judge import leader
from hopfsk._periods.rhythm import MIN_CONFIDENCE, PERIOD_RTOL
from hopfsk._periods.scores import (
    Terms,
    Weights,
    candidate_scores,
    evidence_of_each,
    kinds_of_evidence,
    parse_weights,
    weighted_sum,
)
from hopfsk._periods.significance import SIGNIFICANCE_LEVEL
from hopfsk._periods.terms import clock_terms, features
from hopfsk._training.regimes import REGIMES, regime_probabilities

WEIGHTS = Path(__file__).parents[1] / "hopfsk" / "weights.txt"
HEADER = "# The weights of hopfsk's scores. benchmarks/fit_scores.py fits the numbers on simulations."
RIDGE = 0.05  # on each weight times its term's SD, in nats over all draws
MISLABELLED = 1e-3  # the chance that a draw's truth cannot be seen in it, which bounds what one draw can pull
NEARNESS = 0.3  # the weight, beside being right, of choosing the nearest of the right candidates
CLEAR_SWEEP = np.log(1.2)  # a period that changes by less counts as steady
MISSED_CHANGE = 3.5  # what it costs, beside a steady rhythm that gets a changing clock
UNDECIDED_WEIGHT = 0.1  # at a half, the many draws that look like a focus would keep true ones from being called so
LEVELS = 0.9, 0.5, 0.2, SIGNIFICANCE_LEVEL
PLAIN_NOISE = "white_noise", "red_noise"  # against which a shoulder is measured

Loss = Callable[[Weights], tuple[float, dict[str, np.ndarray]]]  # also gives its slope in each sum, by row


class Field:
    """The candidates of many draws, one to a row."""

    def __init__(self, draws: list[Measured]) -> None:
        each = [features(draw.candidates, draw.record) for draw in draws]
        self.terms = {name: np.nan_to_num(np.concatenate([terms[name] for terms in each])) for name in each[0]}
        self.kinds = np.array([draw.kind for draw in draws])
        self.counts = np.array([len(draw.candidates.period) for draw in draws])
        self.starts = np.cumsum(self.counts) - self.counts
        self.truths = np.array([draw.period for draw in draws])
        self.periods = np.concatenate([draw.candidates.period for draw in draws])
        self.errors = np.concatenate([draw.errors for draw in draws])
        self.n_cycles = np.concatenate([draw.candidates.n_cycles for draw in draws])

    def total(self, by_row: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_row, self.starts)

    def spread(self, by_draw: np.ndarray) -> np.ndarray:
        return np.repeat(by_draw, self.counts)

    def odds(self, weights: Weights) -> np.ndarray:
        scores = candidate_scores(self.terms, weights)
        odds = np.exp(scores - self.spread(np.maximum.reduceat(scores, self.starts)))
        return odds / self.spread(self.total(odds))

    def evidence(self, weights: Weights, agreeing: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """For each draw, and for each kind of evidence the part that each row has in it."""
        kinds = kinds_of_evidence(self.terms, weights)
        parts = {name: agreeing * np.exp(each.clip(-300, 300)) for name, each in kinds.items()}
        totals = self.total(sum(parts.values()))
        return np.log(totals / self.total(agreeing)), {name: each / self.spread(totals) for name, each in parts.items()}

    def leaders(self, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        """The row of each draw's winner, and the odds of the rows that agree with theirs."""
        by_row = self.periods, self.odds(weights), evidence_of_each(self.terms, weights)
        found = map(leader, *(np.split(each, self.starts[1:]) for each in by_row))
        winners, agreeing = zip(*found, strict=True)
        return self.starts + winners, np.concatenate(agreeing)


def minimised(loss: Loss, terms: Terms, start: Weights) -> tuple[Weights, float]:
    """The best weights of the sums in `start`, and their loss."""
    places = [(section, name) for section, names in start.items() for name in names]
    scales = np.array([1.0 if name == "constant" else terms[name].std() + 1e-9 for _, name in places])
    first = np.array([start[section][name] for section, name in places])
    signs = np.sign(first) * [name != "constant" for _, name in places]
    bounds = [
        (least if sign > 0 else None, -least if sign < 0 else None)
        for sign, least in zip(signs, 1e-3 * scales, strict=True)
    ]

    def unpacked(scaled: np.ndarray) -> Weights:
        weights: Weights = {section: {} for section in start}
        for (section, name), weight in zip(places, scaled / scales, strict=True):
            weights[section][name] = float(weight)
        return weights

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = loss(unpacked(scaled))
        gradient = np.array([slopes[section] @ terms[name] for section, name in places]) / scales
        return value + RIDGE * scaled @ scaled / 2, gradient + RIDGE * scaled

    options = {"maxiter": 2000, "maxcor": 60, "ftol": 1e-7}
    found = minimize(objective, first * scales, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return unpacked(found.x), float(found.fun)


def choice_loss(field: Field) -> Loss:
    """Minus the log odds of the right candidates, and of the nearest among them."""
    right = field.errors < PERIOD_RTOL
    counted = field.spread(field.total(right) > 0)
    resolution = np.minimum(0.01, 0.3 / field.n_cycles)
    errors = np.minimum(field.errors, 1)
    nearness = right * (field.spread(np.minimum.reduceat(errors, field.starts)) + resolution) / (errors + resolution)

    def loss(weights: Weights) -> tuple[float, dict[str, np.ndarray]]:
        odds = field.odds(weights)
        value, slope = 0.0, np.zeros(len(odds))
        for importance, marks in ((1 - NEARNESS, right), (NEARNESS, nearness)):
            share = field.total(odds * marks) + MISLABELLED
            value -= importance * np.log(share) @ counted[field.starts]
            slope -= importance * counted * odds * ((marks + MISLABELLED) / field.spread(share) - 1)
        doubts = {name: -slope * expit(weighted_sum(field.terms, section)) for name, section in weights.items()}
        return value, doubts | {"merit": slope}

    return loss


def evidence_loss(field: Field, agreeing: np.ndarray, right: np.ndarray) -> Loss:
    """The log loss of the confidence, which is the chance of a rhythm times the winner's share of the odds."""
    shares = field.total(agreeing)

    def loss(weights: Weights) -> tuple[float, dict[str, np.ndarray]]:
        evidence, parts = field.evidence(weights, agreeing)
        presence = expit(evidence)
        chances = np.where(right, presence * shares, 1 - presence * shares) + MISLABELLED
        slope = np.where(right, -1, 1) * shares * presence * (1 - presence) / chances
        return -np.log(chances).sum(), {name: field.spread(slope) * each for name, each in parts.items()}

    return loss


def regime_loss(terms: Terms, regimes: np.ndarray) -> Loss:
    """A draw that is neither plainly a cycle nor plainly damped counts a little as each, to keep the score humble."""
    truths = 1.0 * (regimes[:, None] == REGIMES)
    truths[regimes == "undecided"] = UNDECIDED_WEIGHT, UNDECIDED_WEIGHT, 0

    def loss(weights: Weights) -> tuple[float, dict[str, np.ndarray]]:
        chances = regime_probabilities(terms, weights)
        pulls = truths * chances / (chances + MISLABELLED)
        slopes = chances * pulls.sum(axis=1, keepdims=True) - pulls
        return -np.sum(truths * np.log(chances + MISLABELLED)), dict(zip(REGIMES, slopes.T, strict=True))

    return loss


def clock_loss(terms: Terms, changes: np.ndarray) -> Loss:
    def loss(weights: Weights) -> tuple[float, dict[str, np.ndarray]]:
        scores = weighted_sum(terms, weights["changing clock"])
        costs = 1 + (MISSED_CHANGE - 1) * changes
        slope = costs * (expit(scores) - changes)
        return costs @ (np.logaddexp(0, scores) - changes * scores), {"changing clock": slope}

    return loss


def fit_clock(draws: list[Measured], shares: np.ndarray, start: Weights) -> Weights:
    """On draws whose period is found. `shares` are those of the changing candidates in each winner's odds."""
    sweeps = np.array([draw.sweep for draw in draws])
    every = [clock_terms(draw.ridge, share) for draw, share in zip(draws, shares, strict=True)]
    asked, each = np.array([terms is not None for terms in every]), list(filter(None, every))
    terms = {name: np.concatenate([terms[name] for terms in each]) for name in each[0]}
    changes = 1.0 * (sweeps > CLEAR_SWEEP)[asked]
    weights = minimised(clock_loss(terms, changes), terms, {"changing clock": start["changing clock"]})[0]
    chosen = np.zeros(len(draws))
    chosen[asked] = weighted_sum(terms, weights["changing clock"]) > 0
    print(pd.Series(chosen, name="changing clock").groupby([draw.kind for draw in draws]).mean().round(3))
    return weights


def noise_quantiles(values: np.ndarray, kinds: np.ndarray) -> dict[str, float]:
    """What no kind of noise exceeds more often than each level."""
    each = [np.quantile(values[kinds == kind], 1 - np.array(LEVELS)) for kind in np.unique(kinds)]
    return dict(zip(map(str, LEVELS), np.max(each, axis=0), strict=True))


def fit_judge(draws: list[Measured], start: Weights) -> Weights:
    field = Field(draws)
    choosing = {name: section for name, section in start.items() if name.startswith(("merit", "doubt"))}
    weights = minimised(choice_loss(field), field.terms, choosing)[0]

    kinds = [name for name in start if name.startswith("evidence:")]
    weights |= {name: start[name] for name in kinds}
    for _ in range(2):  # the evidence also has a say in who wins
        winners, agreeing = field.leaders(weights)
        right = field.errors[winners] < PERIOD_RTOL
        loss = evidence_loss(field, agreeing, right)
        weights |= minimised(loss, field.terms, {name: weights[name] for name in kinds})[0]
    shares = field.total(agreeing)

    found = [draw for draw, is_right in zip(draws, right, strict=True) if is_right]
    weights |= fit_clock(found, (field.total(agreeing * field.terms["changing"]) / shares)[right], start)

    evidence = field.evidence(weights, agreeing)[0]
    noise = np.isnan(field.truths)
    weights["evidence in noise"] = noise_quantiles(evidence[noise], field.kinds[noise])
    shoulders = np.array([draw.record.shoulder for draw in draws])
    plain = np.isin(field.kinds, PLAIN_NOISE) & np.isfinite(shoulders)
    weights["shoulder in noise"] = noise_quantiles(shoulders[plain], np.zeros(plain.sum()))

    claimed = (expit(evidence) * shares > MIN_CONFIDENCE) & (
        evidence > weights["evidence in noise"][str(SIGNIFICANCE_LEVEL)]
    )
    table = pd.DataFrame({"leader right": right, "given, right": claimed & right, "given, wrong": claimed & ~right})
    print(table.groupby(field.kinds).mean().round(3), table[~noise].mean().round(4), sep="\n")
    return weights


def fit_regimes(draws: list[tuple[str, str, Terms]], start: Weights) -> Weights:
    terms = {name: np.nan_to_num(np.concatenate([draw[2][name] for draw in draws])) for name in draws[0][2]}
    regimes = np.array([draw[1] for draw in draws])
    weights = minimised(regime_loss(terms, regimes), terms, {name: start[name] for name in REGIMES[1:]})[0]
    print(pd.crosstab(regimes, np.take(REGIMES, regime_probabilities(terms, weights).argmax(axis=1))))
    return weights


def write(weights: Weights) -> None:
    lines = [HEADER]
    for section, names in weights.items():
        lines += ["", f"[{section}]", *(f"{weight:8.3f}  {name}" for name, weight in names.items())]
    WEIGHTS.write_text("\n".join(lines) + "\n")


SCORES = {"periods": (measure_periods, PERIOD_ROUND, fit_judge), "regimes": (measure_regime, REGIME_ROUND, fit_regimes)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("score", choices=SCORES, help="refit the regimes after the periods")
    parser.add_argument("--rounds", type=int, default=150, help="each has a draw of every kind")
    parser.add_argument("--cache", help="a folder that keeps the measurements; empty it when they or the draws change")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    measure, counts, fit = SCORES[arguments.score]
    measured = Memory(arguments.cache, verbose=0).cache(measure_kind)
    with parallel_config(n_jobs=arguments.jobs):
        draws = [draw for kind in tqdm(counts) for draw in measured(measure, kind, counts[kind] * arguments.rounds)]
    weights = parse_weights(WEIGHTS.read_text())
    write(weights | fit(draws, weights))


if __name__ == "__main__":
    main()
