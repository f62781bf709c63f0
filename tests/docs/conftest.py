"""A scratch folder with the files that the examples name."""

import shutil
import subprocess
import sys
from ipaddress import ip_network

import pytest

from benchmarks.testbed.networks import write_database
from monitor import Monitor
from tests.support.command import flowtally
from tests.support.incident import save_minutes
from tests.support.paths import REPOSITORY, SAMPLE_FOLDER

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

pytest.register_assert_rewrite("tests.docs.shell")

OFFICE = SAMPLE_FOLDER / "office.pcap"
COPIES = {
    "day.pcap": OFFICE,
    "day.pcapng": SAMPLE_FOLDER / "encapsulations.pcapng",
    "networks.csv": SAMPLE_FOLDER / "networks.csv",
    "archive/office.pcap": OFFICE,
    "archive/namespaces.pcap": SAMPLE_FOLDER / "namespaces.pcap",
    "captures/office.pcap": OFFICE,
    "flowtally.toml": REPOSITORY / "deploy" / "flowtally.toml",
}
TEXTS = {
    "classes.toml": '[[class]]\nname = "web"\nports = [80, 443]\n',
    "flows.csv": "src,dst,proto,sport,dport\n203.0.113.168,10.20.0.11,tcp,443,53503\n",
    "dhcp.leases": "0 aa:bb:cc:00:00:01 192.168.1.23 phone *\n",
    "token": "the-token-of-the-examples\n",
}


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name in ("pcap_samples", "deploy"):
        shutil.copytree(REPOSITORY / name, folder / name)
    for name, source in COPIES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.copy(source, folder / name)
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    (folder / "day.pcap.zst").write_bytes(zstd.compress(OFFICE.read_bytes()))
    (folder / "reports").mkdir()
    for name, router in {"day": "local", "reports/east": "east", "reports/west": "west"}.items():
        monitor = Monitor("64KiB", router=router)
        monitor.replay(OFFICE)
        monitor.report().save(folder / f"{name}.report")
    save_minutes(folder / "incident")
    flowtally("replay", OFFICE, "--window=1m", "--store", folder / "history")
    flowtally(
        "replay", OFFICE, "--window=1m", "--store", folder / "billing", "--networks", SAMPLE_FOLDER / "networks.csv"
    )
    write_database(folder / "asn.mmdb", {ip_network("203.0.113.0/24"): {"autonomous_system_number": 64500}})
    write_database(folder / "country.mmdb", {ip_network("10.0.0.0/8"): {"country": {"iso_code": "DE"}}}, "Country")
    if shutil.which("openssl"):  # the example that needs the certificate also runs openssl, and is skipped without
        request = "openssl req -x509 -nodes -newkey ed25519 -keyout key.pem -out cert.pem -subj /CN=collector.example"
        names = ["-addext", "subjectAltName=DNS:collector.example"]
        subprocess.run([*request.split(), *names], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def clone(tmp_path):
    """The README and the tutorial must run with nothing but what the project has."""
    for name in ("pcap_samples", "deploy"):
        (tmp_path / name).symlink_to(REPOSITORY / name)
    return tmp_path


@pytest.fixture
def scratch(originals, tmp_path):
    return shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
