"""A run's history is read a few rows at a time."""

import pytest

from thetatune_server.runs import history


@pytest.mark.parametrize("values_at_once", [1, 12, 21])
def test_the_history_is_the_same_however_few_rows_are_read_at_once(api, monkeypatch, values_at_once):
    path = f"/runs/{api.launch(pairs=20)['id']}/history"
    api.play_out()
    whole = api.ok("GET", path)
    assert whole["pairs"] == list(range(21))
    monkeypatch.setattr(history, "_VALUES_AT_ONCE", values_at_once)
    assert api.ok("GET", path) == whole
