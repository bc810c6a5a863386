"""Dask over TLS between separate hosts, and what listens by default."""

import shutil
import subprocess
import sys

import pytest

from tests.cluster.namespaces import HUB, network
from tests.cluster.support import DASK, DEPLOY, QUIET_HTTP, GatedProject, wait_for
from tests.support import MOMDIST, cli, write_project

ADDRESS = f"tls://{HUB}:8786"
# Dask's defaults would take a minute to give up on a silent worker.
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "15s"}
WITHOUT_CERTIFICATE = f"""
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
context.check_hostname = False
if sys.argv[2:]:
    context.load_cert_chain(*sys.argv[2:])
try:
    with context.wrap_socket(socket.create_connection(("{HUB}", 8786), 120)) as connection:
        print("greeted" if connection.recv(1) else "refused")
except (ssl.SSLError, ConnectionError):
    print("refused")
"""


def make_certificates(folder):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    subprocess.run([DEPLOY / "make-certificates.sh", folder], check=True)
    return folder


def credentials(folder, role, ca="--tls-ca-file"):
    return [
        f"{ca}={folder}/ca.crt",
        f"--tls-cert={folder}/{role}.crt",
        f"--tls-key={folder}/{role}.key",
    ]


def test_a_cut_link_changes_nothing_and_strangers_are_refused(tmp_path):
    tls, foreign = (make_certificates(tmp_path / name) for name in ("tls", "foreign"))
    project = GatedProject(tmp_path / "project")
    command = *MOMDIST, "run", project.analysis, "-o", project.store, "--scheduler", ADDRESS
    with network(tmp_path, others=2) as (hub, *hosts):
        options = f"--host={ADDRESS}", *QUIET_HTTP, *credentials(tls, "scheduler")
        scheduler = hub.start(*DASK, "scheduler", *options, env=IMPATIENT)
        options = ADDRESS, "--nthreads=1", "--no-nanny", *QUIET_HTTP, *credentials(tls, "worker")
        workers = [
            host.start(*DASK, "worker", *options, env={"WHO": host.address, **IMPATIENT})
            for host in hosts
        ]
        wait_for(lambda: all("Registered to" in w.log for w in workers), scheduler, *workers)
        run = hub.start(*command, *credentials(tls, "client", "--tls-ca"))
        wait_for(lambda: len(project.starters()) == 2, run)
        hub.ip("link set link1 down")
        project.open()

        shutil.copy(tls / "ca.crt", foreign)
        stranger = hosts[1].start(*command, *credentials(foreign, "client", "--tls-ca"))
        knock = sys.executable, "-c", WITHOUT_CERTIFICATE, tls / "ca.crt"
        assert hosts[1].run(*knock) == "refused\n"
        assert hosts[1].run(*knock, tls / "client.crt", tls / "client.key") == "greeted\n"
        assert "does it trust your certificate?" in stranger.finish(1)

        assert "8 added" in run.finish()
        assert f"Remove worker addr: tls://{hosts[0].address}" in scheduler.log
    assert project.has_local_digest()


def test_by_default_nothing_listens_beyond_loopback(tmp_path):
    project = GatedProject(tmp_path / "project")
    with network(tmp_path, others=0) as (host,):
        service = host.start(
            *MOMDIST, "serve", project.analysis, "-o", project.store, env={"WHO": 1}
        )
        wait_for(project.starters, service)
        listeners = host.listeners()
    assert "127.0.0.1:8642" in listeners
    assert len(listeners) >= 5  # also the scheduler, a nanny and a worker, and their HTTP servers
    assert all(address.startswith("127.0.0.1:") for address in listeners), listeners


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scheduler tls://127.0.0.1:0", "needs --tls-ca, --tls-cert and --tls-key"),
        ("--scheduler tcp://127.0.0.1:0 --tls-ca analysis.toml", "is not encrypted"),
        ("--scheduler 127.0.0.1:0 --tls-ca absent.crt", "cannot read the TLS file absent.crt"),
        ("--scheduler 127.0.0.1:0 --tls-ca analysis.toml --tls-cert analysis.toml", "PEM"),
        ("--tls-ca analysis.toml", "are for --scheduler"),
    ],
)
def test_wrong_tls_settings_are_explained(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(write_project(tmp_path, shards=1).parent)
    assert message in cli("run", "analysis.toml", "-o", "run.zarr", *options.split(), expect=2).err
