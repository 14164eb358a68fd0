"""Speaks UCI on standard input and output. Given arguments, such as `bench`, it runs them as one command."""

import contextlib
import sys

from thetatune_cli.sample_engine.uci import Engine


def main() -> None:
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        Engine().serve([" ".join(sys.argv[1:])] if sys.argv[1:] else sys.stdin)


if __name__ == "__main__":
    main()
