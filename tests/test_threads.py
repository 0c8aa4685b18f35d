import threading
from concurrent.futures import Future

import pytest

from audit.threads import StoppedError, background, result_of, worked_ahead


@pytest.mark.parametrize("length", range(6))
def test_work_on_another_thread_keeps_the_order(length):
    done = list(worked_ahead(lambda item: (item, threading.get_ident()), range(length), 2))
    assert [item for item, _ in done] == list(range(length))
    assert threading.get_ident() not in [worker for _, worker in done]


@pytest.mark.parametrize("failing", ["items", "work"])
@pytest.mark.parametrize("at", range(5))
def test_an_error_comes_after_all_that_came_before_it(failing, at):
    def checked(who, item):
        if (who, item) == (failing, at):
            raise ValueError(who)
        return item

    got = []
    with pytest.raises(ValueError, match=failing):
        got += worked_ahead(lambda item: checked("work", item), (checked("items", n) for n in range(5)), 2)
    assert got == list(range(at))


def test_a_caller_who_leaves_stops_the_thread_and_the_items():
    before, items = threading.active_count(), (number for number in range(100))
    results = worked_ahead(str, items, 2)
    assert next(results) == "0"
    results.close()
    assert (threading.active_count(), next(items, None)) == (before, None)


def test_a_wait_gives_the_result_or_the_error():
    with background(lambda: 7) as good, background(lambda: 1 / 0) as bad:
        assert result_of(good) == 7
        with pytest.raises(ZeroDivisionError):
            result_of(bad)


def test_a_wait_ends_when_its_own_caller_leaves():
    with background(lambda: result_of(Future())) as waiting:
        pass
    assert isinstance(waiting.exception(), StoppedError)
