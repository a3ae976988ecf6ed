"""The `flexagg` command."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import FlexError
from .arguments import build_parser
from .marking import check_flags
from .messages import complain, describe, reporting

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. Return 0, or 1 after a failed check or job, or 2 after an error."""
    args = build_parser().parse_args(argv)
    try:
        with reporting(debug=args.debug):
            check_flags(args)
            return args.run(args)
    except KeyboardInterrupt:
        complain("interrupted")
        return 130
    except Exception as error:
        if args.debug:
            raise
        hint = "" if isinstance(error, FlexError) else " (unexpected; --debug shows where)"
        complain(f"error: {describe(error)}{hint}")
        return 2
