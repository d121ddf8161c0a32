"""How things stood when jgamma was imported. A reload of the package leaves this as it was.

The cache on disk needs it to tell whether the source files still hold the code that is running.
An analysis needs it to tell whether this process is a fork, in which JAX has lost its threads.
"""

import os
import sys
import time

TIME = time.time()
# Another copy of the package, older than this process, may later be moved or linked into place.
INODE = os.stat(__file__).st_ino if os.path.exists(__file__) else None
XLA_FLAGS = os.environ.get("XLA_FLAGS")
has_lost_threads = False


def _note_fork() -> None:
    global has_lost_threads
    # JAX has no public way to ask this that would not start the threads.
    bridge = sys.modules.get("jax._src.xla_bridge")
    has_lost_threads = bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
