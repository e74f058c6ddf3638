import numpy as np
import pandas as pd
import pytest

import jaxrail
from jaxrail.days.scores import summarise
from jaxrail.report.tables import evaluation_caption, evaluation_table


def scores_with(gaps):
    """A benchmark that costs 100 a day, and an entrant for each row of gaps."""
    costs = np.vstack([np.zeros(np.shape(gaps)[1]), gaps]) + 100
    name, episode = np.indices(costs.shape).reshape(2, -1)
    fixed = {"steps": 10, "violations": 0, "fallback_steps": 0, "time_limit_steps": 0}
    columns = {"name": name.astype(str), "episode": episode, "cost": costs.ravel(), "seconds": [[0.01]] * costs.size}
    return pd.DataFrame(columns | fixed)


@pytest.mark.parametrize("days", [2, 4, 20])
def test_the_interval_holds_the_true_mean_in_95_trials_of_100(days):
    table = summarise(scores_with(np.random.default_rng(days).normal(1.5, 2, (1000, days))), "0").drop("0")
    # Three standard errors of a share of 95% in 1,000 trials.
    assert ((table["gap_low"] < 1.5) & (table["gap_high"] > 1.5)).mean() == pytest.approx(0.95, abs=0.021)


def test_the_interval_of_four_days_is_the_textbooks():
    row = summarise(scores_with([[1, 2, 3, 6]]), "0").loc["1"]
    margin = 3.1824 * np.sqrt(14 / 3) / 2
    assert [row["gap_low"], row["gap_high"]] == pytest.approx([3 - margin, 3 + margin], abs=1e-3)


def test_one_day_has_no_interval_anywhere(tmp_path):
    scores = scores_with([[0.5], [40]])
    table = summarise(scores, "0").assign(benchmark="0").rename_axis("controller")
    jaxrail.save_comparison(jaxrail.Comparison(table, scores, "A test."), tmp_path)
    assert pd.read_csv(tmp_path / "comparison.csv")[["gap_low", "gap_high"]].isna().all(axis=None)
    assert "95% interval" not in evaluation_table(table) and "95%" not in (tmp_path / "report.html").read_text()
    assert evaluation_caption(table, "days").startswith("One day of 10 steps")
