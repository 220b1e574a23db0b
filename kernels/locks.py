"""Some network drives give no locks, which matters to caches and to folders of results alike.

Old versions of filelock report any failure as a lock that is taken, and so would wait for ever on
such a drive. So we ask the drive itself.
"""

import errno
import sys
from pathlib import Path

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def drive_has_no_locks(lock_file: Path) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with lock_file.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _NO_LOCKS
    return False
