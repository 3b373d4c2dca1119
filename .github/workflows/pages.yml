# Publishes the live course site and its browser tab. In the repository's settings, under Pages, set
# the source to "GitHub Actions". This file has been checked with actionlint, and has not been run.
name: Course site

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: pages
  cancel-in-progress: false

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version-file: .python-version
      - name: Install the course at Binder's versions, and JupyterLite's builder
        run: |
          pip install -r binder/requirements.txt
          pip install ".[lite]"
      - name: Fetch earlier recordings, and the real data of lecture 9
        uses: actions/cache/restore@v6
        with:
          path: ~/.cache/creditkit
          key: recordings-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: recordings-
      - name: Build the page
        timeout-minutes: 45
        run: >-
          creditkit site "$RUNNER_TEMP/public" --live --lite
          --repo "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" --ref "$GITHUB_REF_NAME"
      - name: Keep the recordings, so that even a failed build is resumed
        if: always()
        uses: actions/cache/save@v6
        with:
          path: ~/.cache/creditkit
          key: recordings-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-pages-artifact@v5
        with:
          path: ${{ runner.temp }}/public

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
