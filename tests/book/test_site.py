"""The built book, in a real browser."""

import functools
import http.server
import os
import shutil
import subprocess
import threading
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
import yaml

from tools import book, chapters

pytestmark = pytest.mark.slow
INSPECT = """async () => {
  await window.MathJax?.startup?.promise;
  const all = (selector) => [...document.querySelectorAll(selector)];
  const images = all("article img");
  await Promise.all(images.map((image) => image.decode().catch(() => null)));
  return {
    overflow: document.documentElement.scrollWidth - window.innerWidth,
    unrendered: all(".math:not(:has(mjx-container)), mjx-merror").length,
    equations: all("mjx-container").length,
    broken: images.filter((image) => !image.naturalWidth).map((image) => image.src),
    undescribed: images.filter(({alt}) => !alt || alt.endsWith(".png")).map(({src}) => src),
    links: all("a[href]").map((link) => link.href),
    ids: all("[id]").map((element) => element.id),
  };
}"""


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def test_a_sphinx_warning_fails_the_build(tmp_path):
    notebook = chapters.committed("speed")
    notebook.cells.append(nbformat.v4.new_markdown_cell("[a link](nowhere.md)"))
    with pytest.raises(SystemExit, match="warning"):
        book.build({"speed": notebook}, tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="the workflow runs on Linux")
def test_the_publishing_workflow_gives_colab_chapters_that_can_install(tmp_path, monkeypatch):
    workflow = yaml.safe_load((chapters.ROOT / ".github/workflows/pages.yml").read_text("utf-8"))
    building, pushing = (s["run"] for s in workflow["jobs"]["publish"]["steps"] if "run" in s)
    github = {"GITHUB_SERVER_URL": "https://github.com", "GITHUB_REPOSITORY": "example/example"}
    variables = os.environ | workflow["env"] | github | {"RUNNER_TEMP": str(tmp_path)}

    def shell(script):
        options = {"cwd": tmp_path, "env": variables, "text": True}
        return subprocess.check_output(["bash", "-ec", script], **options)

    for setting in shell(building.replace("make site", "echo")).split():
        monkeypatch.setenv(*f"BOOK_{setting}".split("="))
    site, branch = book.build({}, tmp_path), workflow["env"]["BRANCH"]
    button = f"colab.research.google.com/github/example/example/blob/{branch}/notebooks/ifnet.ipynb"
    assert button in (site / "notebooks/ifnet.html").read_text("utf-8")
    shell("git init -q; git init -q --bare remote; git remote add origin remote")
    shell(pushing)
    opened = shell(f"git --git-dir=remote show {branch}:notebooks/ifnet.ipynb")
    for text in (opened, (site / "_sources/notebooks/ifnet.ipynb").read_text("utf-8")):
        assert r"repository = \"https://github.com/example/example\"" in text


def test_every_page_on_a_desktop_and_a_phone(tmp_path):
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "this test needs Chromium on PATH"
    site = book.build({}, tmp_path)
    names = [
        p.relative_to(site).as_posix()
        for folder in ("book", "notebooks")
        for p in (site / folder).glob("*.html")
    ]
    server = http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Quiet, directory=site)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    root, faults, found = f"http://127.0.0.1:{server.server_port}/", [], {}

    def only_local(route):
        if route.request.url.startswith(root):
            return route.continue_()
        faults.append(route.request.url)
        return route.abort()

    with server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        page = browser.new_page()
        page.route("**/*", only_local)
        page.on("pageerror", lambda error: faults.append((page.url, str(error))))
        page.on(
            "console",
            lambda m: faults.append((page.url, m.text, m.location)) if m.type == "error" else None,
        )
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 800})
            for name in names:
                page.goto(root + name)
                facts = found[root + name] = page.evaluate(INSPECT)
                faults += [
                    (name, width, k, facts[k])
                    for k in ("unrendered", "broken", "undescribed")
                    if facts[k]
                ]
                faults += [(name, width, "overflows")] * (facts["overflow"] > 0)
        page.locator(".primary-toggle:visible").click()  # the phone's only way to other pages
        page.locator("dialog[open] a[href$='glossary.html']").click()
        page.wait_for_url("**/glossary.html")
        page.set_viewport_size({"width": 1280, "height": 800})
        page.goto(root + "book/index.html")
        boxes = [part.bounding_box() for part in page.locator("article :is(.sd-card, table)").all()]
        lowest = max(box["y"] + box["height"] for box in boxes)
        faults += ["the front page needs a second screen"] * (lowest > 800)
        page.goto(root + "search.html?q=centre+loss")
        page.wait_for_selector("#search-results a[href*='tsfcnet']")
        server.shutdown()
    for link in {
        link for facts in found.values() for link in facts["links"] if link.startswith(root)
    }:
        address, anchor = urldefrag(link)
        exists = (site / unquote(address.removeprefix(root))).is_file()
        if not exists or (
            anchor and address in found and unquote(anchor) not in found[address]["ids"]
        ):
            faults.append(link)
    assert not faults, "\n".join(map(str, faults[:20]))
    assert len(names) > 20 and sum(facts["equations"] for facts in found.values()) > 50
    links = found[root + "notebooks/ifnet.html"]["links"]
    assert any(link.endswith("ifnet.ipynb") for link in links)
    assert any("colab.research" in link for link in links) == bool(book.address())
