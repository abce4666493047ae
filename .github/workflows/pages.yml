name: Publish the book
on:
  push:
    branches: [main]
  workflow_dispatch:
permissions:
  contents: write # for the branch that Colab opens
  pages: write
  id-token: write
concurrency: pages
env:
  BRANCH: colab-chapters
  # The CPU's build of torch, since CUDA's would fill the disk.
  PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
jobs:
  publish:
    runs-on: ubuntu-latest
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Build the book with this repository's address
        run: make site REPOSITORY="$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" BRANCH="$BRANCH"
      # Colab reads a chapter from a branch, and those on main do not know where to install from.
      - name: Publish the chapters that Colab opens, and the pages that they link to
        run: |
          export GIT_INDEX_FILE="$RUNNER_TEMP/index"
          git --work-tree=_build/html/_sources add --force notebooks book
          commit=$(git -c user.name="github-actions[bot]" \
            -c user.email="41898282+github-actions[bot]@users.noreply.github.com" \
            commit-tree -m "Chapters of $GITHUB_SHA" "$(git write-tree)")
          git push --force origin "$commit:refs/heads/$BRANCH"
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - id: deploy
        uses: actions/deploy-pages@v5
