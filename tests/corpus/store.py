"""A real S3 server, SeaweedFS, for tests in a network namespace that has only loopback."""

import fcntl
import json
import os
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from pyarrow import fs

from tests.support import require_tool

PORT = 8333
SECRET = "do-not-show-this-secret"
_IDENTITIES = [
    {"name": name, "credentials": [{"accessKey": name, "secretKey": SECRET}], "actions": actions}
    for name, actions in {"writer": ["Admin", "Read", "List", "Write"], "reader": ["Read", "List"]}.items()
]


class Store:
    """Its one bucket is s3://data."""

    def __init__(self):
        self.files = fs.S3FileSystem(
            allow_bucket_creation=True, endpoint_override=os.environ["AWS_ENDPOINT_URL"]
        )

    def put(self, folder, files):
        def put(name):
            with self.files.open_output_stream(f"data/{folder}/{name}", compression=None) as stream:
                stream.write(files[name])

        with ThreadPoolExecutor(8) as threads:
            list(threads.map(put, files))

    def names_in(self, folder):
        listing = self.files.get_file_info(
            fs.FileSelector(f"data/{folder}", allow_not_found=True, recursive=True)
        )
        return sorted(one.path.removeprefix(f"data/{folder}/") for one in listing if one.is_file)

    def files_in(self, folder):
        return {
            name: self.files.open_input_file(f"data/{folder}/{name}").read() for name in self.names_in(folder)
        }


@contextmanager
def running_store():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "the store must have no way out"
    require_tool("weed")
    require_tool("setpriv")
    with (
        # Its parts talk through sockets at fixed paths in /tmp, so two servers would get each other's calls.
        open(__file__) as lock,
        tempfile.TemporaryDirectory(dir="/tmp") as folder,
        pytest.MonkeyPatch.context() as patch,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{PORT}")
        patch.setenv("AWS_ACCESS_KEY_ID", "writer")
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        Path(folder, "s3.json").write_text(json.dumps({"identities": _IDENTITIES}))
        # One that outlived a crashed test would answer the next test's calls.
        command = ["setpriv", "--pdeathsig", "KILL", "weed", "server", "-dir=.", "-ip=127.0.0.1"]
        command += ["-s3", "-s3.config=s3.json", f"-s3.port={PORT}"]
        command += ["-master.peers=none", "-master.volumeSizeLimitMB=100", "-volume.minFreeSpace=1MiB"]
        command += ["-master.telemetry=false", "-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"]
        command += ["-master.electionTimeout=100ms", "-master.heartbeatInterval=20ms"]
        with subprocess.Popen(
            command, cwd=folder, stderr=subprocess.DEVNULL, env={"PATH": os.environ["PATH"]}
        ) as server:
            try:
                yield _when_ready(server)
            finally:
                server.kill()


def _when_ready(server):
    deadline = time.monotonic() + 90
    while True:
        try:
            socket.create_connection(("127.0.0.1", PORT)).close()
            (store := Store()).files.create_dir("data")
            store.put("ready", {"probe": b"x"})
            return store
        except OSError:
            if server.poll() is not None or time.monotonic() > deadline:
                raise
            time.sleep(0.2)
