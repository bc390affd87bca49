name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    # New releases of the dependencies can break a commit that passed.
    - cron: "17 5 * * 1"

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # .ci/install clones the repository.
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.10
            3.x
      - run: bash .ci/run
      - run: bash run tests -q -m long
