"""Fixtures that several folders share."""

import signal

import pytest


@pytest.fixture
def interruptible():
    """A shell's background jobs ignore SIGINT, and would wait for it for ever."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
