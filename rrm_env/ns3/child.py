"""A child process that exchanges arrays of doubles, and cannot outlive this one."""

import os
import select
import signal
import subprocess
import tempfile
import weakref
from collections.abc import Sequence
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.ns3.build import Ns3Error
from rrm_env.numerics.arrays import Floats

PATIENCE_S = 120.0  # for one answer. A frame takes milliseconds, and connecting hundreds of users a minute.


class Child:
    """Runs a command until `close`, garbage collection or exit. If we are killed, it notices and ends."""

    def __init__(self, command: Sequence[str]) -> None:
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115
        # In a session of its own, so that Ctrl-C reaches only us, and is not reported as its crash
        self._process = process = subprocess.Popen(
            [*command, f"--parent={os.getpid()}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._messages,
            bufsize=0,
            start_new_session=True,
        )
        assert process.stdin is not None
        assert process.stdout is not None
        self._input, self._output = process.stdin.fileno(), process.stdout.fileno()
        os.set_blocking(self._input, False)
        self.close = weakref.finalize(self, _end, process, self._messages, os.getpid())

    def write(self, *arrays: ArrayLike) -> None:
        """Send the arrays' values in order."""
        data = memoryview(b"".join(np.asarray(array, np.float64).tobytes() for array in arrays))
        while data:
            self._wait(self._input, select.POLLOUT)
            try:
                data = data[os.write(self._input, data) :]
            except BrokenPipeError:
                raise self._crash() from None

    def read(self, *shape: int) -> Floats:
        """Receive an array."""
        array = np.empty(shape)
        rest = array.reshape(-1).data.cast("B")
        while rest:
            self._wait(self._output, select.POLLIN)
            if not (count := os.readv(self._output, [rest])):
                raise self._crash()
            rest = rest[count:]
        return array

    def _wait(self, pipe: int, event: int) -> None:
        if not self.close.alive:
            raise Ns3Error("ns-3 has been closed; call reset()")
        poll = select.poll()
        poll.register(pipe, event)
        if not poll.poll(PATIENCE_S * 1000):
            self.close()
            raise Ns3Error(f"ns-3 did not answer for {PATIENCE_S:g} s, and was stopped")

    def _crash(self) -> Ns3Error:
        try:
            status = self._process.wait(5)
            how = (
                f"was killed by {signal.Signals(-status).name}"
                if status < 0
                else f"ended with status {status}"
            )
        except (subprocess.TimeoutExpired, ValueError):
            how = "closed its pipe"
        self._messages.seek(0)
        said = " ".join(self._messages.read().decode(errors="replace").split())[:600]
        self.close()
        return Ns3Error(f"ns-3 {how}" + (f": {said}" if said else ""))


def _end(process: subprocess.Popen[bytes], messages: IO[bytes], owner: int) -> None:
    if os.getpid() == owner:  # and not a fork, which must leave its parent's child alone
        process.kill()
        process.wait()
    for file in (process.stdin, process.stdout, messages):
        if file is not None:
            file.close()
