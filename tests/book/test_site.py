"""The built book, in a real browser."""

import functools
import http.server
import os
import re
import shutil
import subprocess
import threading
from dataclasses import asdict
from urllib.parse import unquote, urldefrag

import nbformat
import numpy as np
import pytest
import yaml

from mieeg_lab.cli import build_parser
from mieeg_lab.online import Commander, Rule
from tools import book, chapters, loopback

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
        assert f"](https://github.com/example/example/blob/{branch}/notebooks/eegnet.ipynb" in text
    linked = set(re.findall(rf"/blob/{branch}/([\w/.]+)", opened))
    published = shell(f"git --git-dir=remote ls-tree -r --name-only {branch}").split()
    assert "book/method.md" in linked and linked <= set(published)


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


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The address of the built book."""
    folder = book.build({}, tmp_path_factory.mktemp("site"))
    handler = functools.partial(Quiet, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture
def phone():
    with loopback.browser() as page:
        page.set_viewport_size({"width": 390, "height": 800})
        yield page


def test_figures_enlarge_and_no_equation_or_code_is_cut_off(site, phone):
    too_wide = """(selector) => [...document.querySelectorAll(selector)]
      .filter((each) => each.scrollWidth > each.clientWidth + 1)
      .map((each) => each.textContent.slice(0, 60))"""
    pages = re.findall(r"(?:file|root): (\S+)", (chapters.ROOT / "_toc.yml").read_text("utf-8"))
    faults, n_figures = [], 0
    for name in pages:
        phone.goto(f"{site}{name}.html")
        phone.evaluate("() => window.MathJax?.startup?.promise")
        selector = (
            "article :is(div.math, div.math mjx-container, .cell_input pre, .cell_input .highlight)"
        )
        faults += [(name, text) for text in phone.evaluate(too_wide, selector)]
        for figure in phone.locator("article img:visible").all():
            figure.click()
            shown = phone.locator("#enlarged[open] img")
            assert shown.bounding_box()["width"] >= figure.evaluate("(each) => each.naturalWidth")
            phone.keyboard.press("Escape")
            n_figures += 1
        assert ".expect(" not in phone.text_content("article"), name
    assert not faults and n_figures > 100
    phone.goto(f"{site}notebooks/ifnet.html")
    phone.locator(".secondary-toggle:visible").click()
    phone.locator("dialog[open] a[href='#train-it']").click()
    assert not phone.locator("dialog[open]").count()


def test_search_finds_each_message_and_option_in_its_first_three(site, phone):
    entries = re.findall(
        r"(?m)^### (.*)", (chapters.ROOT / "book/troubleshooting.md").read_text("utf-8")
    )
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for each in commands for flag in each._option_string_actions} - {"-h", "--help"}
    pasted = "a.edf: The signal has 3 gap(s), the first at 124.5 s."
    wanted = {**{each: each for each in [*entries, *flags]}, pasted: "The signal has 1 gap(s)"}
    phone.goto(f"{site}search.html?q=EEG")
    phone.wait_for_selector("#search-results li")
    search = (
        "(query) => Search._performSearch(...Search._parseQuery(query)).slice(-3).map((r) => r[1])"
    )
    for query, heading in wanted.items():
        titles = [title.replace("’", "'") for title in phone.evaluate(search, query)]
        assert any(title.endswith(f"> {heading}") for title in titles), (query, titles)
    assert len(entries) > 20 and len(flags) > 50
    phone.goto(f"{site}search.html?q=--sfreq")
    assert (
        phone.locator("#search-results li a").first.get_attribute("href").endswith("#option-sfreq")
    )


def test_a_downloaded_chapters_links_lead_to_the_site(site, phone):
    phone.set_viewport_size({"width": 1280, "height": 800})
    phone.goto(f"{site}notebooks/ifnet.html")
    with phone.expect_download() as download:
        phone.locator("a.btn-download-source-button[href$='.ipynb']").dispatch_event("click")
    cells = nbformat.read(download.value.path(), as_version=4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((.*?)\)", prose)
    own = [link for link in links if link.startswith(site)]
    assert all(link.startswith(("http", "#")) for link in links)
    assert len(own) > 9 or book.address()
    assert all(phone.request.get(link).ok for link in own)


def test_the_game_replays_with_the_librarys_rule(site, phone):
    phone.clock.install()
    phone.goto(f"{site}book/steer.html")
    windows = phone.evaluate("STORED.people.good.runs[0].windows")
    assert phone.evaluate("STORED.rule") == asdict(Rule())
    commander = Commander([0, "rest", 2])
    expected = [commander.push(n / 4, p and np.array(p) / 100) for n, p in enumerate(windows)]
    found = phone.evaluate(
        """(windows) => {
          const decide = commander(STORED.rule);
          return windows.map((p, n) => decide(n / 4, p?.map((v) => v / 100)).command);
        }""",
        windows,
    )
    assert found == expected and {0, 2} <= set(found)
    cursor = phone.locator("[data-part=cursor]")
    for key, place in (("ArrowRight", "92%"), ("ArrowLeft", "8%")):
        phone.keyboard.down(key)
        phone.clock.run_for(90_000)
        phone.keyboard.up(key)
        assert cursor.evaluate("(each) => each.style.left") == place
    assert phone.url.endswith("steer.html")  # the theme turns the page with the same keys
