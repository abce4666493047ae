// What makes the book work on a phone, in its search, and after a download.
"use strict";

function enlargeOnTap() {
  const dialog = Object.assign(document.createElement("dialog"), { id: "enlarged" });
  const large = dialog.appendChild(new Image());
  dialog.addEventListener("click", () => dialog.close());
  dialog.addEventListener("keydown", (event) => event.key === "Escape" && dialog.close());
  document.querySelector(".bd-article")?.addEventListener("click", (event) => {
    const figure = event.target;
    if (!(figure instanceof HTMLImageElement)) return;
    event.preventDefault();
    const box = figure.getBoundingClientRect();
    Object.assign(large, { src: figure.src, alt: figure.alt });
    large.width = Math.max(figure.naturalWidth, Math.min(1.5 * figure.naturalWidth, innerWidth - 40));
    document.body.appendChild(dialog).showModal();
    dialog.scrollLeft = (large.width * (event.clientX - box.left)) / box.width - innerWidth / 2;
  });
}

// Each line becomes a block, so that what wraps stays deeper than its line began.
function hangCode() {
  for (const code of document.querySelectorAll(".bd-article div.highlight pre")) {
    const texts = code.textContent.replace(/\n$/, "").split("\n");
    const lines = code.innerHTML.replace(/\n$/, "").split("\n");
    const isWhole = (line) => line.split("<span").length === line.split("</span").length;
    if (code.closest(".cell_output") || !lines.every(isWhole)) continue;
    const hang = (number) => texts[number].search(/\S|$/) + 2;
    code.innerHTML = lines
      .map((line, number) => `<span class="code-line" style="--hang:${hang(number)}ch">${line}\n</span>`)
      .join("");
  }
}

function closeDrawers() {
  document.addEventListener("click", (event) => {
    if (event.target.closest("a[href*='#']")) event.target.closest("dialog[open]")?.close();
  });
}

// A downloaded notebook has no neighbours, so its links are pointed back at this site.
function mendDownloads() {
  const link = document.querySelector("a.btn-download-source-button[href$='.ipynb']");
  if (!link || location.protocol === "file:") return;
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    const notebook = await (await fetch(link.href)).text();
    const mended = notebook.replace(
      /\]\(((?:\.\.\/book\/)?\w+)\.(?:md|ipynb)/g,
      (_, page) => `](${new URL(`${page}.html`, location.href)}`,
    );
    const file = URL.createObjectURL(new Blob([mended], { type: "application/x-ipynb+json" }));
    const download = link.pathname.split("/").pop();
    Object.assign(document.createElement("a"), { href: file, download }).click();
  });
}

// Sphinx wants every word of a query on one page, which a pasted message never is.
function answerMessages() {
  if (typeof Search === "undefined") return;
  const words = (text) => text.toLowerCase().match(/-*[a-z][a-z-]*/g) ?? [];
  const ordinary = Search._performSearch;
  Search._performSearch = (query, ...rest) => {
    const { alltitles, docnames, filenames, titles } = Search._index;
    const asked = words(query);
    const answers = Object.entries(alltitles).flatMap(([title, places]) => {
      const own = words(title);
      const quotes = own.length > 0 && own.every((word) => asked.includes(word));
      const isPart = asked.length > 1 && asked.every((word) => own.includes(word));
      return places
        .filter(([file, id]) => id && /troubleshooting|command_line/.test(docnames[file]))
        .filter(() => (quotes && (own.length > 2 || own.length === asked.length)) || isPart)
        .map(([file, id]) => {
          const score = Math.min(own.length, asked.length) + quotes;
          return [docnames[file], `${titles[file]} > ${title}`, `#${id}`, null, score, filenames[file]];
        });
    });
    const isNew = (result) => !answers.some((each) => each[0] === result[0] && each[2] === result[2]);
    // Results are shown from the last to the first.
    return [...ordinary(query, ...rest).filter(isNew), ...answers.sort((a, b) => a[4] - b[4])];
  };
}

// The capturing phase comes before Sphinx's own listener starts a search.
addEventListener(
  "DOMContentLoaded",
  () => [enlargeOnTap, hangCode, closeDrawers, mendDownloads, answerMessages].forEach((step) => step()),
  true,
);
