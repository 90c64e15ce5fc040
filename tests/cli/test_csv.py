"""Tables are written in the same text at every size."""

import io

import numpy as np
import pandas as pd
import pytest

from hopfsk.cli import _csv

ODD_FLOATS = [0.0, -0.0, 1.0, -3.0, np.nan, np.inf, -np.inf, 1e-4, 9.9e-5, 1e-7, 1e10, 1e10 - 0.5, 1e15, 1e16, 5e-324]
TEXTS = ["a", "001", "1.0", "True", "NA", "", " padded ", "细胞", None]


def random_column(rng, n_rows):
    return [
        lambda: rng.normal(size=n_rows) * 10.0 ** rng.integers(-12, 20, n_rows),
        lambda: np.round(rng.normal(size=n_rows) * 100, rng.integers(8)),
        lambda: rng.choice(ODD_FLOATS, n_rows),
        lambda: rng.integers(-(10**12), 10**12, n_rows),
        lambda: rng.choice(np.array(TEXTS, dtype=object), n_rows),
        lambda: rng.choice(np.array(['a "b"', "a,b", "a\nb", "a"], dtype=object), n_rows),
        lambda: rng.choice(np.array([1, 1.0, True, None], dtype=object), n_rows),
        lambda: rng.random(n_rows) < 0.5,
        lambda: rng.random(n_rows, dtype=np.float32),
    ][rng.choice(9, p=[0.2, 0.2, 0.2, 0.1, 0.1, 0.05, 0.05, 0.05, 0.05])]()


def test_the_quick_and_the_plain_writer_agree_on_random_tables():
    rng, n_quick = np.random.default_rng(0), 0
    for _ in range(100):
        table = pd.DataFrame({f"c{i}": random_column(rng, 200) for i in range(rng.integers(1, 5))})
        if (text := _csv._by_arrow(table)) is not None:
            assert text == table.to_csv(index=False, header=False, lineterminator="\n")
            n_quick += 1
    assert n_quick > 30


@pytest.mark.parametrize("n_rows", [5000, 5001, 50_011])
def test_the_text_does_not_depend_on_the_length(n_rows):
    table = pd.DataFrame({"name": "a", "time": np.arange(n_rows) / 2})
    for rows in table, table[:5001].assign(flag=True):
        assert "".join(_csv.as_csv([rows[:10], rows[10:-1], rows[-1:]])) == rows.to_csv(
            index=False, lineterminator="\n"
        )


@pytest.mark.parametrize("name", ["plain", 'with, a "quote"'])
def test_arrows_writer_agrees_with_that_of_pandas(name):
    values = np.random.default_rng(0).normal(size=(6000, 2)) * [1, 1e-30]
    values[5] = np.nan
    table = pd.DataFrame(values, columns=["a", "b"]).assign(name=name)
    assert (_csv._by_arrow(table) is None) == (name != "plain")
    written = "".join(_csv.as_csv([table[:10], table[10:]]))
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(written), float_precision="round_trip"), table)
