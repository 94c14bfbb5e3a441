"""``python -m flows`` is the ``emsgeo`` command."""

from flows.cli import run

if __name__ == "__main__":
    run()
