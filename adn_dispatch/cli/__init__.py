"""The command line. It imports the numerical libraries only once a command runs, so that `--help` is quick."""

import io
import sys

from adn_dispatch.cli.commands import app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a pipe on Windows cannot encode α
    app(prog_name="adn-dispatch")
