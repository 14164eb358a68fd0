"""Speak UCI on standard input and output, or obey the one command that is given as arguments, such as `bench`."""

import contextlib
import sys

from thetatune_cli.sample_engine.uci import Engine


def main() -> None:
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        Engine().serve([" ".join(sys.argv[1:])] if sys.argv[1:] else sys.stdin)


if __name__ == "__main__":
    main()
