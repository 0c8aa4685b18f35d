"""A study in the current folder, stamped by the tests' authority at times that the test chooses."""

import hashlib
import shlex
import subprocess
import sys
import zipfile
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

from asn1crypto import tsp

import audit
from tests.checks.timestamp.authority import ROOT, TIME, stamp, tst_info
from tests.support import require_tool

SCRIPT = """\
import sys
from helper import mean
print(mean([float(line) for line in open(sys.argv[1])]), file=open("results/mean.txt", "w"))
open("results/log.txt", "w").write("done")
"""
COMMAND = f"{shlex.quote(sys.executable)} -S prereg/analysis.py data.txt"


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def git(*arguments):
    require_tool("git")
    options = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *options, *arguments], text=True).strip()


def commit_all():
    git("init", "-q")
    git("add", "-A")
    git("commit", "-qm", "Plan")
    return git("rev-parse", "HEAD")


def failures(report):
    return {
        check["name"]: check["message"] for check in report.result["checks"] if check["outcome"] == "fail"
    }


class Study:
    def __init__(self, roots):
        self.roots, self.minutes = roots, 0
        roots.write_bytes(ROOT.pem)
        write(
            {
                "prereg/plan.md": "The mean is above 0.\n",
                "prereg/analysis.py": SCRIPT,
                "prereg/helper.py": "def mean(values): return sum(values) / len(values)\n",
                "data.txt": "1\n2\n3\n",
            }
        )

    def stamp(self, document="prereg", **options):
        """Each stamp is a minute later than the one before."""
        self.minutes += 1

        def answer(url, request, *_):
            asked = tsp.TimeStampReq.load(request)
            facts = {name: asked[name].native for name in ("message_imprint", "nonce")}
            return stamp(info=tst_info(gen_time=TIME + timedelta(minutes=self.minutes), **facts))

        with patch("audit.checks.timestamp.create.post", answer):
            return audit.create_timestamp(document, **{"roots": self.roots, **options})

    def verify(self, document="prereg", **options):
        return audit.verify_timestamp(document, **{"roots": self.roots, **options})

    def run(self, command=COMMAND, **options):
        usual = {"output": "results/", "protocol": "prereg", "protocol_roots": self.roots}
        return audit.determinism(command=command, once=True, **usual | options)

    def finish(self, **options):
        """Runs the analysis, and stamps its report."""
        self.run(**options).save("run.json")
        assert self.stamp("run.json")

    def pack(self, **options):
        """The whole story. Returns the pack's files."""
        assert self.stamp()
        self.finish()
        assert audit.pack_study("run.json", "study.zip", **options)
        return unzipped("study.zip")


def unzipped(path):
    with zipfile.ZipFile(path) as archive:
        return {name.removeprefix("study/"): archive.read(name) for name in archive.namelist()}


def zipped(files, path="edited.zip", method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name if isinstance(name, zipfile.ZipInfo) else f"study/{name}", data)
    return path


def rebagged(files):
    """With the bag's own manifests made again, as a forger would."""
    files = dict(files)
    for manifest, is_payload in (("manifest-sha256.txt", True), ("tagmanifest-sha256.txt", False)):
        names = [name for name in files if name.startswith("data/") == is_payload and name != manifest]
        files[manifest] = "".join(f"{sha256(files[name])}  {name}\n" for name in names).encode()
    return files
