"""When a run is killed, its processes must not work on beside the next run's."""

import ctypes
import signal
import sys

_PR_SET_PDEATHSIG = 1
# Looked up now, because loading a library between fork and exec is not safe.
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def end_with_parent() -> None:
    """Have Linux kill this process when its parent dies. Elsewhere it runs to its end."""
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
