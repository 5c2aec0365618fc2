"""A limit on the work that one generated input may take."""

import contextlib
import signal


class TooSlow(BaseException):
    """The time is up. This is no Exception, so that the reader cannot catch it."""


@contextlib.contextmanager
def time_limit(seconds):
    """Interrupt work that takes more processor time than this, which a busy machine does not add to."""

    def interrupt(*_):
        raise TooSlow(f"over {seconds} seconds")

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
