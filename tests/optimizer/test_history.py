from datetime import timedelta

from optimizer.history import History
from tests.support.sites import MIDNIGHT

HOUR = timedelta(hours=1)


def test_resampling_weighs_by_overlap_and_keeps_gaps():
    history = History(MIDNIGHT, HOUR, {"x": [2.0, 4.0, None, None, 8.0]})
    assert history.resample(MIDNIGHT + HOUR / 4, HOUR, 5).series["x"] == [2.5, 4.0, None, None, 8.0]
    assert history.resample(MIDNIGHT - 2 * HOUR, 2 * HOUR, 3).series["x"] == [None, 3.0, None]
    assert history.resample(MIDNIGHT, HOUR / 2, 3).series["x"] == [2.0, 2.0, 4.0]
