"""``python -m tests.killing FOLDER MOMENT ARGUMENTS...`` runs the command, and is killed."""

import os
import sys

import psutil

_CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.symlink", "shutil.copyfile")


def kill_at(folder, moment):
    """Be killed just before a change to the files in a folder.

    ``moment`` is the number of that change, or a part of its description, such as ``os.rename``.
    """
    changes = []

    def watch(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in _CHANGES) and any(
            str(folder) in str(path) for path in arguments[:2]
        ):
            changes.append(f"{event} {arguments[:2]}")
            if len(changes) == int(moment) if moment.isdecimal() else moment in changes[-1]:
                psutil.Process().kill()

    sys.addaudithook(watch)


if __name__ == "__main__":
    from flows.cli import main

    kill_at(*sys.argv[1:3])
    sys.exit(main(sys.argv[3:]))
