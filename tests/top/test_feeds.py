import pytest

from monitor.errors import RemoteError
from monitor.top.choices import Asked
from monitor.top.feeds import RemoteFeed
from tests.support.network import wait_for

STATUS = {"role": "daemon", "steps": [], "owners": ["network"]}


def feed_of(now, status=STATUS, current=None, asked=None):
    def get_json(path, **parameters):
        if path == "/api/now":
            return now(parameters)
        return status if path == "/api/status" else current

    return RemoteFeed("http://edge", get_json, asked or Asked())


@pytest.mark.parametrize("other", [None, [], {"status": "ok"}])
def test_other_json_is_refused(other):
    for status in (other, STATUS):
        with pytest.raises(RemoteError, match="did not answer as flowtally does"):
            feed_of(lambda _: other, status)


def test_a_window_that_cannot_be_drawn_is_refused(answer):
    window = answer(Asked())
    window["views"][0]["top"][-1]["packets"] = "many"
    with pytest.raises(RemoteError, match="did not answer as flowtally does"):
        feed_of(lambda _: window)


def test_a_404_from_another_server_is_refused():
    def get_json(path, **parameters):
        raise RemoteError("HTTP status 404", 404)

    with pytest.raises(RemoteError, match="404"):
        RemoteFeed("http://edge", get_json, Asked())


def test_a_new_question_is_asked_at_once_and_a_refusal_is_no_lost_connection(answer, monkeypatch):
    def now(parameters):
        if "where" in parameters:
            raise RemoteError("http://edge: there is no class 'x'", 400)
        return answer(Asked(*parameters["key"]))

    monkeypatch.setattr("monitor.top.feeds._REMOTE_SECONDS", 3600)
    feed = feed_of(now, current=answer(Asked("pair")))
    assert feed.more_keys == ("pair", "src-network", "dst-network")
    with feed.polling():
        feed.ask(Asked("service"))
        wait_for(lambda: "tcp/443" in feed.reading.rows)
        feed.ask(Asked(where="class x"))
        assert wait_for(lambda: feed.reading.refusal) == "there is no class 'x'"
    assert not feed.status.problem


def test_the_first_release_shows_its_own_views_and_says_what_it_lacks(answer):
    release = {"status": {"role": "daemon"}, "current": answer(Asked("dst"))}
    assert feed_of(None, asked=Asked("dst"), **release).reading.rows
    for asked in (Asked("src"), Asked("dst", "udp"), Asked("dst", by="packets")):
        assert (
            "too old for slices, and ranks only dst by bytes" in feed_of(None, asked=asked, **release).reading.refusal
        )
