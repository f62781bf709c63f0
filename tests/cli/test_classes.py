"""Classes and flows files through the commands."""

import json

import pytest

from tests.support.command import flowtally, only_line, replay_json

CLASSES = """\
[[class]]
name = "dns"
proto = ["udp", "tcp"]
ports = [53, "5353-5355"]

[[class]]
name = "customer-a"
nets = ["198.51.100.0/24", "2001:db8:a::/48"]
expected_flows = 30000
"""


@pytest.fixture
def classes(tmp_path):
    path = tmp_path / "classes.toml"
    path.write_text(CLASSES)
    return path


@pytest.fixture
def report(small_capture, classes, tmp_path):
    path = tmp_path / "small.report"
    flowtally("replay", small_capture, "--classes", classes, "--report", path)
    return path


def test_classes_count_alike_however_the_file_was_saved(small_capture, classes):
    result = replay_json(small_capture, "--classes", classes)
    assert {row["name"]: row["bytes"] for row in result["classes"]} == {"dns": 900, "customer-a": 3000, "other": 0}
    text = CLASSES.replace("ports", "Ports").replace('"udp"', "17").replace("tcp", "TCP")
    classes.write_text(text, encoding="utf-16", newline="\r\n")
    assert replay_json(small_capture, "--classes", classes) == result


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("nets", "net", "classes.toml: rule 2 ('customer-a'): unknown field 'net'; did you mean 'nets'?"),
        ('"dns"', "dns", "classes.toml: line 2: not TOML"),
        ("30000", "[" * 5000, "classes.toml: nested more than"),
    ],
    ids=["field", "syntax", "nesting"],
)
def test_a_mistake_in_classes_is_one_line(small_capture, classes, old, new, message):
    classes.write_text(CLASSES.replace(old, new))
    done = flowtally("replay", small_capture, "--classes", classes, status=1)
    assert message in only_line(done.stderr)
    assert done.stdout == ""


@pytest.mark.parametrize(
    "fields",
    ['proto = "udp"\nports = 5354', 'nets = "198.51.100.128/25"', 'proto = "icmp"\nports = 8'],
    ids=["ports taken", "nets taken", "no such ports"],
)
def test_a_rule_that_can_never_match_gets_a_warning(small_capture, classes, fields):
    classes.write_text(f'{CLASSES}[[class]]\nname = "idle"\n{fields}')
    warning = only_line(flowtally("replay", small_capture, "--classes", classes).stderr)
    assert all(part in warning for part in ("rule 3", "idle", "never"))


def test_a_rule_that_is_partly_hidden_gets_no_warning(small_capture, classes):
    classes.write_text(f'{CLASSES}[[class]]\nname = "wide"\nnets = "198.51.100.0/23"')
    assert flowtally("replay", small_capture, "--classes", classes).stderr == ""


@pytest.mark.parametrize(
    ("flow", "start", "reason"),
    [
        ("udp 198.51.100.7:5354 > 10.0.0.1:40000", "dns, by rule 1", "5353-5355"),
        ("icmp6 ::1 > 2001:db8:a::7", "customer-a, by rule 2", "2001:db8:a::/48"),
        ("10.0.0.1,10.0.0.2,sctp,53,53", "other", "no rule"),
    ],
)
def test_classify_says_where_and_why(classes, flow, start, reason):
    answer = only_line(flowtally("classify", flow, "--classes", classes).stdout)
    assert answer.startswith(start)
    assert reason in answer


def test_classify_refuses_what_is_no_flow():
    done = flowtally("classify", "tcp 10.0.0.1 > 10.0.0.2", status=2)
    assert "give both" in done.stderr


def test_query_reads_the_csv_of_replay_from_standard_input(small_capture, report):
    rows = flowtally("replay", small_capture, "--format", "csv").stdout
    answers = map(json.loads, flowtally("query", report, "--flows", "-", input=rows).stdout.splitlines())
    assert [(answer["class"], answer["at_most"]) for answer in answers] == [("customer-a", 3000), ("dns", 900)]


def test_a_mistake_in_flows_is_one_line_and_nothing_is_answered(report, tmp_path):
    flows = tmp_path / "flows.csv"
    flows.write_text("src,dst,proto,sport,dport\n10.0.0.1,10.0.0.2,tcp,1,2\n10.0.0.1,10.0.0.2,tpc,1,2\n")
    done = flowtally("query", report, "--flows", flows, status=1)
    assert "flows.csv: line 3: 'tpc' is not an IP protocol; did you mean 'tcp'?" in only_line(done.stderr)
    assert done.stdout == ""
