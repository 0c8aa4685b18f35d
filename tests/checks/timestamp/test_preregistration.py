from datetime import UTC, date, datetime, timedelta

import pytest

from audit import AuditError
from tests.checks.timestamp.authority import ROOT, SERIAL, SIGNER, TIME, ca, imprint, signer, stamp, tst_info
from tests.checks.timestamp.desk import assert_breaks_only, assert_holds

EARLIER = b"The first protocol.\n"


@pytest.mark.parametrize(
    "before",
    [
        "2026-05-06",
        "2026-05-05T08:45:47Z",
        "2026-05-05 08:45:47 GMT",
        "2026-05-05T03:46-05:00",
        date(2026, 5, 6),
        datetime(2026, 5, 5, 9, tzinfo=UTC),
    ],
)
def test_a_stamp_before_the_deadline_holds(desk, before):
    report = desk.verify(stamp(), before=before)
    assert_holds(report)
    assert "states no accuracy" in report.notes[0]


@pytest.mark.parametrize(
    "before", ["2026-05-05", "20260505", "2026-05-05T08:45:46Z", "2026-05-05T11:28+03:00"]
)
def test_a_stamp_that_is_not_earlier_fails(desk, before):
    assert_breaks_only(desk.verify(stamp(), before=before), "before", "is not earlier than 2026-05-05T")


def test_the_stated_accuracy_counts_against_the_stamp(desk):
    vague = stamp(info=tst_info(accuracy={"seconds": 1, "millis": 500, "micros": 1}))
    assert_breaks_only(desk.verify(vague, before="2026-05-05T08:45:47.500001Z"), "before", "+/- 1.5")
    assert_holds(desk.verify(vague, before="2026-05-05T08:45:47.500002Z"))


@pytest.mark.parametrize("serial", ["0x049CB8D0", "049cb8d0", "04:9C:B8:D0", "77379792", 0x049CB8D0])
def test_a_cited_serial_is_compared_as_a_number(desk, serial):
    assert_holds(desk.verify(stamp(info=tst_info(serial_number=0x049CB8D0)), serial=serial))
    assert_breaks_only(desk.verify(stamp(), serial=serial), "serial", f"{SERIAL:#x}, not 0x49cb8d0")


def test_a_serial_of_zero_is_checked_and_bare_digits_are_explained(desk):
    assert_breaks_only(desk.verify(stamp(), serial=0), "serial", "not 0x0")
    assert_breaks_only(
        desk.verify(stamp(info=tst_info(serial_number=0x12)), serial="12"), "serial", "write 0x"
    )


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"before": "05/06/2026"}, "cannot read the date"),
        ({"before": ""}, "cannot read the date"),
        ({"before": "2026-05-06T10:00"}, "no zone"),
        ({"before": datetime(2026, 5, 6)}, "no zone"),
        ({"serial": ""}, "cannot read the serial"),
        ({"serial": "0xZ"}, "cannot read the serial"),
        ({"inherits": ""}, "cannot read"),
        ({"inherits_stamp": "first.tsr"}, "needs --inherits"),
    ],
)
def test_a_claim_that_cannot_be_read_is_refused_not_skipped(desk, options, phrase):
    with pytest.raises(AuditError, match=phrase):
        desk.verify(stamp(), **options)


def verify_pair(desk, gap_seconds, by=SIGNER, text=EARLIER, **fields):
    moment = TIME - timedelta(seconds=gap_seconds)
    desk.write(
        "first.md.tsr", stamp(by, info=tst_info(gen_time=moment, message_imprint=imprint(EARLIER), **fields))
    )
    return desk.verify(stamp(info=tst_info(**fields)), inherits=desk.write("first.md", text))


def test_an_earlier_protocol_is_verified_and_reported(desk):
    report = verify_pair(desk, 60)
    assert_holds(report)
    assert report.result["inherits"]["time"] == "2026-05-05T08:44:46Z"
    assert len(report.inputs) == 5


@pytest.mark.parametrize("gap_seconds", [0, -60])
def test_an_inherited_protocol_that_is_not_earlier_fails(desk, gap_seconds):
    assert_breaks_only(verify_pair(desk, gap_seconds, ordering=True), "order", "is not earlier")


def test_the_gap_must_exceed_both_accuracies_unless_one_signer_promises_order(desk):
    accuracy = {"seconds": 1}
    assert_holds(verify_pair(desk, 3, accuracy=accuracy))
    assert_breaks_only(verify_pair(desk, 2, accuracy=accuracy), "order", "+/- 1 s")
    assert_holds(verify_pair(desk, 2, accuracy=accuracy, ordering=True))
    assert_breaks_only(
        verify_pair(desk, 2, signer(ROOT), accuracy=accuracy, ordering=True), "order", "+/- 1 s"
    )


def test_an_earlier_stamp_that_does_not_hold_fails(desk):
    assert_breaks_only(verify_pair(desk, 60, text=b"Edited.\n"), "inherits", "imprint: ")
    assert_breaks_only(verify_pair(desk, 60, signer(ca("Self-made root"))), "inherits", "chain: ")
