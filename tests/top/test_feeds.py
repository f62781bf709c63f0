from itertools import chain, repeat

import pytest

from monitor.errors import RemoteError
from monitor.top.feeds import RemoteFeed
from tests.support.network import wait_for


def feed_of(*answers):
    remaining = chain(answers, repeat(answers[-1]))
    return RemoteFeed("http://edge", lambda path, **params: next(remaining))


@pytest.mark.parametrize("answer", [None, [], {"status": "ok"}])
def test_other_json_is_refused(answer):
    with pytest.raises(RemoteError, match="did not answer with a window"):
        feed_of(answer)


def test_a_window_that_cannot_be_drawn_is_refused(window):
    window["views"][3]["top"][0]["packets"] = "many"
    with pytest.raises(RemoteError, match="did not answer with a window"):
        feed_of(window)


def test_a_young_window_is_skipped_unless_all_are_young(window, monkeypatch):
    monkeypatch.setattr("monitor.top.feeds._HOLD_SECONDS", 60)
    young = window | {"end": "2026-03-02T09:00:00.200000Z"}
    feeds = feed_of(window, young, None), feed_of(young, young | {"dropped_packets": 7}, None)
    with feeds[0].polling(), feeds[1].polling():
        wait_for(lambda: all(feed.status.problem for feed in feeds))
    assert feeds[0].reading.seconds > 1
    assert feeds[1].reading.dropped == 7


def test_a_404_from_another_server_is_refused():
    def get_json(path, **params):
        raise RemoteError("HTTP status 404", 404)

    with pytest.raises(RemoteError, match="404"):
        RemoteFeed("http://edge", get_json)
