"""Run the simulation studies, and the checks that the tests run at a smaller size.

    python -m benchmarks.studies [pytest arguments, such as -k lattice]

Needs the `test` extra. Exits with an error if any assertion fails.
"""

import sys
from pathlib import Path

import pytest


def main() -> int:
    studies = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return pytest.main([*map(str, studies), *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
