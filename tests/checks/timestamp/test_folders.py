"""A folder or a commit as the stamped document."""

import os
import shutil
import subprocess
import unicodedata
from pathlib import Path

import pytest

import audit
from audit import AuditError
from tests.checks.timestamp.desk import assert_holds, outcomes
from tests.checks.timestamp.study import commit_all, failures, git, sha256, write
from tests.support import FIXTURES, assert_refused, require_tool, run_audit


def changes(report):
    return {kind: report.result["files"][kind] for kind in ("changed", "missing", "added")}


def test_the_manifest_is_the_pinned_one_and_sha256sum_checks_it(study):
    require_tool("sha256sum")
    pinned = FIXTURES / "timestamp/study"
    shutil.copytree(pinned / "prereg", "copy")
    write({"copy/.git/HEAD": "ref", "copy/inner/.git": "gitdir"})
    os.mkdir("copy/empty")
    assert "The 3 files of copy existed by" in str(study.stamp("copy/"))
    assert Path("copy.sha256").read_bytes() == (pinned / "prereg.sha256").read_bytes()
    subprocess.run(["sha256sum", "--strict", "--quiet", "-c", "../copy.sha256"], cwd="copy", check=True)
    assert_holds(audit.verify_timestamp(pinned / "prereg", roots=pinned / "test-root.pem"))


@pytest.mark.parametrize("name", ["prereg", "prereg/", "prereg.sha256"])
def test_each_change_is_named(study, name):
    write({"prereg/big.bin": bytes(200_000), "prereg/same.bin": bytes(70_000)})
    study.stamp()
    assert "The 5 files of the manifest are unchanged, and none was added" in str(study.verify(name))
    write({"prereg/plan.md": "Other.", "prereg/big.bin": bytes(199_999) + b"x", "prereg/sub/.new": ""})
    os.remove("prereg/helper.py")
    report = study.verify(name)
    assert failures(report) == {
        "files": "changed: prereg/big.bin, prereg/plan.md; missing: prereg/helper.py; added: prereg/sub/.new"
    }
    assert report.exit_code == 1


def test_many_changes_are_all_listed(study):
    study.stamp()
    write({f"prereg/{number:02}.txt": "" for number in range(12)})
    report = study.verify()
    assert "09.txt and 2 more" in failures(report)["files"]
    assert "prereg/11.txt" in str(report)


def test_a_manifest_that_was_edited_to_fit_fails(study):
    study.stamp()
    manifest, old = Path("prereg.sha256"), Path("prereg/plan.md").read_bytes()
    write({"prereg/plan.md": "Other."})
    manifest.write_text(manifest.read_text().replace(sha256(old), sha256(b"Other.")))
    assert list(failures(study.verify())) == ["imprint"]


def test_a_manifest_with_other_line_endings_says_so(study):
    study.stamp()
    write({"prereg.sha256": Path("prereg.sha256").read_bytes().replace(b"\n", b"\r\n")})
    assert "with LF line endings" in failures(study.verify())["imprint"]


def test_a_manifest_without_its_folder_is_inconclusive_and_a_renamed_folder_is_found(study):
    study.stamp()
    os.rename("prereg", "download")
    assert outcomes(study.verify("prereg.sha256"))["files"] == "not_run"
    with pytest.raises(AuditError, match=r"no manifest download\.sha256"):
        study.verify("download")
    assert_holds(study.verify("download", stamp="prereg.sha256.tsr"))


def test_the_current_folder_has_its_manifest_beside_it(study):
    os.chdir("prereg")
    assert study.stamp(".").result["saved_as"] == "../prereg.sha256.tsr"
    assert_holds(study.verify("."))


def test_a_name_in_another_unicode_form_is_the_same_name(study):
    composed, decomposed = (unicodedata.normalize(form, "prereg/café/é.txt") for form in ("NFC", "NFD"))
    write({decomposed: "x"})
    study.stamp()
    assert "  café/é.txt\n" in Path("prereg.sha256").read_text("utf-8")
    assert_holds(study.verify())
    os.renames(decomposed, composed)
    assert_holds(study.verify())
    write({decomposed: "x"})
    assert changes(study.verify())["changed"] == [composed]


def test_a_link_counts_as_its_file_only_inside_the_folder(study):
    os.symlink("plan.md", "prereg/README")
    study.stamp()
    assert_holds(study.verify())
    os.remove("prereg/README")
    os.symlink(os.path.abspath(shutil.copy("prereg/plan.md", "outside.md")), "prereg/README")
    assert changes(study.verify())["changed"] == ["prereg/README"]


@pytest.mark.parametrize(
    ("make", "phrase"),
    [
        (lambda: os.symlink("../data.txt", "prereg/x"), "x is a link"),
        (lambda: os.symlink(".", "prereg/x"), "x is a link"),
        (lambda: os.symlink("gone", "prereg/x"), "x is a link"),
        (lambda: os.mkfifo("prereg/x"), "x is a pipe"),
        (lambda: write({"prereg/a\nb": ""}), "control character"),
        (lambda: write({"prereg/a\\b": ""}), "backslash"),
        (lambda: write({os.fsdecode(b"prereg/\xff"): ""}), "not UTF-8"),
        (lambda: write({"prereg/-": ""}), "standard input"),
        (lambda: write({"prereg/\u00e9": "", "prereg/e\u0301": ""}), "two Unicode forms"),
        (lambda: shutil.rmtree("prereg") or os.mkdir("prereg"), "holds no file"),
    ],
)
def test_what_no_manifest_can_hold_is_refused(study, make, phrase):
    make()
    with pytest.raises(AuditError, match=phrase):
        study.stamp()
    assert not list(Path().glob("prereg.*"))


@pytest.mark.parametrize(
    "path", ["../data.txt", "/data.txt", "a/../../x", "C:/x", "..\\x", "a//b", "plan.md"]
)
def test_a_manifest_with_a_path_that_is_not_its_own_is_refused(study, path):
    study.stamp()
    with open("prereg.sha256", "a") as stream:
        stream.write(f"{'0' * 64}  {path}\n")
    with pytest.raises(AuditError, match="is refused: the path"):
        study.verify()


def test_a_later_version_asks_for_an_upgrade(study):
    study.stamp()
    write({"prereg.sha256": Path("prereg.sha256").read_text().replace("manifest 1", "manifest 2")})
    with pytest.raises(AuditError, match="upgrade"):
        study.verify()


def test_nothing_is_overwritten_and_nothing_is_saved_without_a_good_stamp(study):
    assert study.stamp(roots=None).verdict == "inconclusive"
    assert not list(Path().glob("prereg.*"))
    with pytest.raises(AuditError, match="would change the folder"):
        study.stamp(stamp="prereg/stamp.tsr")
    assert study.stamp()
    assert study.stamp(stamp="second.tsr")
    assert_holds(study.verify(stamp="second.tsr"))
    write({"prereg/plan.md": "Other."})
    with pytest.raises(AuditError, match="manifest is never overwritten"):
        study.stamp(stamp="third.tsr")
    done = run_audit("timestamp", "verify", "prereg", "--report", "prereg/r.json")
    assert_refused(done, "would change prereg")


def test_an_inherited_folder_is_checked_too(study):
    study.stamp()
    study.stamp("data.txt")
    assert_holds(study.verify("data.txt", inherits="prereg"))
    write({"prereg/plan.md": "Other."})
    assert failures(study.verify("data.txt", inherits="prereg")) == {
        "inherits_files": "changed: prereg/plan.md"
    }


def test_a_commit_has_the_lines_of_its_folder_whatever_the_working_tree_holds(study):
    os.symlink("plan.md", "prereg/README")
    write({"prereg/big.bin": bytes(3 << 20), "prereg/e\u0301 x.txt": "", "prereg/sub/a": "a"})
    commit = commit_all()
    study.stamp()
    write({"prereg/plan.md": "Not committed."})
    assert study.stamp(git="HEAD").result["manifest"]["path"] == f"prereg.commit-{commit[:12]}.sha256"
    first, *lines = Path("prereg.sha256").read_text("utf-8").splitlines()
    manifest = Path(f"prereg.commit-{commit[:12]}.sha256").read_text("utf-8")
    assert manifest.splitlines() == [first, f"# commit {commit}", *lines]
    assert_holds(study.verify(git=commit[:8]))


def test_another_commit_is_compared_file_by_file(study):
    first = commit_all()
    name = study.stamp(None, git="HEAD").result["saved_as"]
    assert name == f"commit-{first[:12]}.sha256.tsr"
    write({"data.txt": "4\n", "new.txt": ""})
    git("rm", "-q", "prereg/plan.md")
    git("add", "new.txt")
    git("commit", "-qam", "Later")
    assert_holds(study.verify(None, git=first))
    with pytest.raises(AuditError, match=f"These commits have one.*{first[:12]}"):
        study.verify(None, git="HEAD")
    expected = {"changed": ["data.txt"], "missing": ["prereg/plan.md"], "added": ["new.txt"]}
    assert changes(study.verify(None, git="HEAD", stamp=name)) == expected


def test_what_is_no_whole_commit_is_refused(study):
    with pytest.raises(AuditError, match="git cannot read"):
        study.stamp(git="HEAD")
    commit = commit_all()
    for revision in ("absent", "--all", "HEAD:prereg"):
        with pytest.raises(AuditError, match="no such commit"):
            study.stamp(git=revision)
    git("update-index", "--add", "--cacheinfo", f"160000,{commit},prereg/library")
    git("commit", "-qm", "Submodule")
    with pytest.raises(AuditError, match="library is a submodule"):
        study.stamp(git="HEAD")


def test_several_documents_give_one_report(study):
    write({"a.md": "a", "b.md": "b", "c.md": "c"})
    for name in ("prereg", "a.md", "b.md"):
        study.stamp(name)
    done = run_audit("timestamp", "verify", *Path().glob("[abp]*"), "--roots", study.roots)
    assert (done.returncode, done.stdout.splitlines()[1]) == (0, "3 of 3 documents pass.")
    assert audit.replay(study.verify(["a.md", "b.md"]))
    report = study.verify(["a.md", "c.md"])
    assert report.verdict == "inconclusive"
    assert "could have caught a changed document" in report.scope
    assert study.verify(["c.md", "d.md"]).verdict == "inconclusive"
    write({"b.md": "edited"})
    report = study.verify(["a.md", "b.md", "c.md"])
    assert [one["verdict"] for one in report.result["documents"]] == ["pass", "fail", "inconclusive"]
    assert report.verdict == "fail"
    assert "b.md: imprint: " in str(report)
    assert "c.md: there is no stamp" in str(report)
    with pytest.raises(AuditError, match="--stamp is for one document"):
        study.verify(["a.md", "b.md"], stamp="a.md.tsr")


BUNDLE = '{"mediaType": "application/vnd.dev.sigstore.bundle.v0.3+json"}'


@pytest.mark.parametrize(
    ("files", "options", "phrase"),
    [
        ({"doc": "%PDF-1.7\n/Type /DocTimeStamp /ByteRange [0 1]"}, {}, "PDF with a timestamp.*pyhanko"),
        ({"doc": "%PDF-1.7\n/Type /Sig /ByteRange [0 1]"}, {}, "PDF with a signature"),
        ({"doc": "%PDF-1.7\n"}, {}, "there is no stamp"),
        ({"doc": BUNDLE}, {}, "sigstore bundle.*cosign"),
        ({"doc": "", "doc.sigstore.json": BUNDLE}, {}, r"doc\.sigstore\.json is a sigstore bundle"),
        ({"doc": "", "b": BUNDLE}, {"stamp": "b"}, "b is a sigstore bundle"),
    ],
)
def test_another_tools_stamp_is_named(study, files, options, phrase):
    write(files)
    with pytest.raises(AuditError, match=phrase):
        study.verify("doc", **options)
