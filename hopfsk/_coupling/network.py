"""The links into one node of a network, each tested given the others that clearly act on it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .beats import Beats
from .function import Effect, cycle_terms, effect_of
from .link_test import FTest, Target, harmonics

_ALPHA = 0.05  # the conventional significance level
_SIMULATED_SOURCES = 10  # a time budget: about so many get a simulated null, as do all with a nominal p < _ALPHA
_GIVEN_HARMONICS = 2  # empirical; for each source that a test is conditioned on
_CYCLES_PER_SOURCE = 15  # empirical; cycles of data needed for each such source
_ECHO = 0.07  # of a locked link's evidence; about the most that errors of timing gave its reverse in simulations


class Link(NamedTuple):
    p_value: float = np.nan
    n_cycles: int = 0  # of the target, while the source was present too
    effect: Effect = Effect()
    test: FTest | None = None


def _phase_terms(source: Beats, times: Array) -> Array:
    return harmonics(source.phases_so_far(times), 1)


class _Node:
    def __init__(self, rhythms: list[Beats], index: int) -> None:
        self.rhythms = rhythms
        self.beats = rhythms[index]
        self.tested = np.array([_phase_terms(source, self.beats.starts) for source in rhythms])
        self.tested[index] = np.nan

    def given(self, sources: list[int]) -> Target:
        """The target conditioned on these sources.

        They get more harmonics than a tested one, to leave it nothing of theirs.
        """
        middles = self.beats.starts + self.beats.typical / 2
        terms = [harmonics(self.rhythms[j].phases(middles), _GIVEN_HARMONICS) for j in sources]
        return Target(self.beats, np.hstack(terms) if terms else None)

    def select_sources(self) -> list[int]:
        """Forward selection, then backward elimination. A regression on all sources at once finds many false links."""
        threshold = _ALPHA / len(self.rhythms)
        chosen: list[int] = []
        while len(chosen) < len(self.beats.starts) // _CYCLES_PER_SOURCE:
            p_values = np.nan_to_num(self.given(chosen).test(self.tested).p_values(), nan=1.0)
            p_values[chosen] = 1.0
            if p_values.min() > threshold:
                break
            chosen.append(int(p_values.argmin()))
        for j in chosen.copy():
            rest = [other for other in chosen if other != j]
            chosen = chosen if self.given(rest).test(self.tested[j]).p_values() < threshold else rest
        return chosen


def links_into(rhythms: list[Beats], index: int, seed: int) -> list[Link]:
    """The link from each rhythm into the one at `index`."""
    if len(rhythms[index].starts) < 2:
        return [Link()] * len(rhythms)
    node = _Node(rhythms, index)
    rng = np.random.default_rng(seed)
    chosen = node.select_sources()
    given_all = node.given(chosen)
    tests = given_all.test(node.tested)
    terms = {j: cycle_terms(rhythms[j], node.beats, 1)[1] for j in chosen}
    links = []
    for j, source in enumerate(rhythms):
        rest = [other for other in chosen if other != j]
        target = node.given(rest) if j in chosen else given_all
        test = target.test(node.tested[j]) if j in chosen else FTest(tests.statistics[j], 2, tests.n_spare[j])
        p_value = float(test.p_values())
        if p_value < max(_ALPHA, _SIMULATED_SOURCES / len(rhythms)):
            p_value = target.p_value(partial(_phase_terms, source), rng)
        given = np.hstack([np.empty((len(node.beats.starts), 0)), *(terms[other] for other in rest)])
        effect = Effect() if np.isnan(p_value) else effect_of(source, node.beats, given)
        links.append(Link(p_value, int(np.sum(~np.isnan(node.tested[j, :, 0]))), effect, test))
    return links


def less_echo(link: Link, reverse: Link) -> Link:
    """The link, with its p-value raised for the spurious evidence that a locked reverse link gives it.

    A locked follower is a second reading of its leader's phase, and so foretells the leader's errors of timing.
    """
    if link.test is None or reverse.test is None or not link.effect.locking > 0 or not reverse.p_value < _ALPHA:
        return link
    echo = _ECHO * link.effect.locking**2 * reverse.test.n_tested * float(reverse.test.statistics)
    return link._replace(p_value=float(np.fmax(link.p_value, link.test.p_values(echo))))
