# Copy to .github/workflows/ in the repository that holds design.yaml, design.lock and data.csv.
# Set the repository variable SEQINFER_SOURCE to git+URL@COMMIT, so that the version is fixed too.
name: Pre-registered analysis
on: [push, workflow_dispatch]
permissions:
  contents: read
jobs:
  analyse:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install
        run: pip install "seqinfer[report] @ $SEQINFER_SOURCE"
        env:
          SEQINFER_SOURCE: ${{ vars.SEQINFER_SOURCE }}
      - name: Check the files
        run: seqinfer check design.yaml data.csv
      - name: Record, and fail unless the protocol was followed
        run: seqinfer analyze design.yaml data.csv --lock design.lock --strict --format json --output result.json --report report.html
      - name: Summarise, also when there is no decision
        if: ${{ !cancelled() }}
        run: seqinfer analyze design.yaml data.csv --lock design.lock --format markdown >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: analysis
          path: |
            result.json
            report.html
