"""`python -m creditkit` is the `creditkit` command."""

from __future__ import annotations

from .teaching.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
