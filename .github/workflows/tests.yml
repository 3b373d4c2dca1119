# A push is tested at the versions that Binder pins, so a failure is the change's own. The monthly
# run takes the newest release of everything, so a failure there means that a dependency has moved.
# The tests download nothing, so a step before them fetches what they can use. If a fetch fails, the
# tests that need it skip, and say so. The README lists what cannot be fetched.
name: Tests

on:
  push:
  pull_request:
  schedule:
    - cron: "17 5 3 * *"
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: true

env:
  NEWEST: ${{ github.event_name == 'schedule' || github.event_name == 'workflow_dispatch' }}

jobs:
  tests:
    name: Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    timeout-minutes: 75
    strategy:
      fail-fast: false
      matrix:
        python: ["3.14", "3.15"] # Binder's, and that of .python-version
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
          fetch-depth: 0 # the tests of upgrades take the released files from the history
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/setup-node@v7
        with:
          node-version-file: package.json
      - name: Allow the user namespaces that bubblewrap needs
        run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - name: Hold the dependencies at Binder's versions
        if: env.NEWEST != 'true'
        run: |
          grep -F '==' binder/requirements.txt > "$RUNNER_TEMP/constraints.txt"
          echo "PIP_CONSTRAINT=$RUNNER_TEMP/constraints.txt" >> "$GITHUB_ENV"
      - name: Fetch the real data of lecture 9 into the package's cache
        continue-on-error: true
        run: |
          python -m venv "$RUNNER_TEMP/fetch"
          "$RUNNER_TEMP/fetch/bin/pip" install --quiet lazy-loader pandas pooch rdata scipy
          "$RUNNER_TEMP/fetch/bin/python" -c "from creditkit import datasets as d; d.altman(); d.sp_defaults()"
      - name: Fetch Pyodide from its makers, for the tests of the browser tab
        continue-on-error: true
        run: |
          curl --fail --silent --show-error --location --output "$RUNNER_TEMP/pyodide.tar.bz2" \
            https://github.com/pyodide/pyodide/releases/download/0.27.7/pyodide-0.27.7.tar.bz2
          tar -xjf "$RUNNER_TEMP/pyodide.tar.bz2" -C "$RUNNER_TEMP"
          echo "CREDITKIT_PYODIDE=$RUNNER_TEMP/pyodide" >> "$GITHUB_ENV"
      - name: Lint, type-check and test, in a browser too
        run: bash .ci/run
