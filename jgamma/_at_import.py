"""How things stood when jgamma was imported. A reload of the package leaves this as it was.

The cache on disk needs it to tell whether the source files still hold the code that is running.
"""

import os
import time

TIME = time.time()
# Another copy of the package, older than this process, may later be moved or linked into place.
INODE = os.stat(__file__).st_ino if os.path.exists(__file__) else None
XLA_FLAGS = os.environ.get("XLA_FLAGS")
