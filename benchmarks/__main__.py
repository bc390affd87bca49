"""Time skspatial_models beside its peers, as summarised in docs/benchmarks.md.

Exits with an error if any two libraries disagree on a job that has one answer.
"""

import argparse
import sys
from pathlib import Path

from .peers import contenders, same_answers, satellite, scaling, waiting

JOBS = [*same_answers.JOBS, "map", "search", "satellite", "million", "ten_million"]
PACKAGES = "numpy scipy scikit-learn gstat pykrige gstools gpboost"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS)
    parser.add_argument("--rounds", type=int, default=3, help="turns for each library")
    parser.add_argument(
        "--satellite", type=Path, help="a CSV file of lon, lat, temp and train"
    )
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.satellite and not options.satellite.is_file():
        parser.error(f"there is no file {options.satellite}")
    versions = {name: contenders.version(name) for name in PACKAGES.split()}
    print(", ".join(f"{name} {number}" for name, number in versions.items() if number))

    names = [name for name in same_answers.JOBS if name in options.jobs]
    agreed = same_answers.run(names, options.rounds) if names else True
    if "map" in options.jobs:
        waiting.whole_map(options.rounds)
    if "search" in options.jobs:
        waiting.grid_search(options.rounds)
    if "satellite" in options.jobs and options.satellite:
        satellite.run(options.satellite, options.rounds)
    elif "satellite" in options.jobs:
        print("Skipping the satellite data: no --satellite file.", file=sys.stderr)
    if "million" in options.jobs:
        scaling.run(10**6, options.rounds)
    if "ten_million" in options.jobs:
        scaling.run(10**7, n_rounds=1)
    if not agreed:
        sys.exit("Some answers disagree.")


if __name__ == "__main__":
    main()
