"""Real servers on loopback."""

import sys
from types import SimpleNamespace

import fsspec
import pytest
from moto.server import ThreadedMotoServer

from tests.cluster.support import Process, wait_for

FTP_SERVER = """
import sys
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import FTPServer

FTPHandler.authorizer = users = DummyAuthorizer()
users.add_user("writer", "dummy", sys.argv[1], perm="elradfmw")
users.add_user("blind", "dummy", sys.argv[1], perm="eladfmw")
FTPHandler.auth_failed_timeout = 0.001
server = FTPServer(("127.0.0.1", 0), FTPHandler)
open(sys.argv[2], "w").write(str(server.address[1]))
server.serve_forever()
"""


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    files = fsspec.filesystem("s3")
    files.mkdir("bucket")
    yield files
    for entry in files.call_s3("list_objects_v2", Bucket="bucket").get("Contents", ()):
        files.call_s3("delete_object", Bucket="bucket", Key=entry["Key"])
    files.rmdir("bucket")
    server.stop()


@pytest.fixture
def ftp(tmp_path):
    """The URL of an FTP server, and the folder that it serves."""
    folder, port = tmp_path / "served", tmp_path / "port"
    folder.mkdir()
    with Process([sys.executable, "-c", FTP_SERVER, folder, port], tmp_path / "ftp.log") as server:
        wait_for(lambda: port.exists() and port.read_text(), server)
        yield SimpleNamespace(url=f"ftp://writer:dummy@127.0.0.1:{port.read_text()}", folder=folder)
