// What the book needs beyond its theme.

function element(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

// A page on disk cannot fetch, so data comes as a script, which calls a function with it.
function load(address, notes) {
  document.head.append(Object.assign(element("script"), {src: address}, notes));
}

// A script in _downloads/ calls this with its notebook.
function save(text) {
  const href = URL.createObjectURL(new Blob([text], {type: "application/x-ipynb+json"}));
  Object.assign(element("a"), {href, download: document.currentScript.fileName}).click();
}

addEventListener("click", event => {
  const link = event.target.closest("a");
  if (!link) return;
  link.closest("dialog")?.close(); // on a phone, the contents lie over the page
  if (location.protocol !== "file:") return;
  if (link.matches("[download][href$='.ipynb']")) { // from disk, a browser would show it instead
    event.preventDefault();
    load(`${link.href}.js`, {fileName: decodeURIComponent(link.pathname.split("/").pop())});
  } else if (link.matches(".in-tab")) {
    event.preventDefault();
    document.querySelector("#from-disk")?.remove();
    const note = element("p", "A browser runs no notebook from disk. In the site's directory, run ",
      element("code", "python -m http.server --bind 127.0.0.1"), " and open the address that it prints.");
    link.closest("p, ul, figure").after(Object.assign(note, {id: "from-disk", className: "notice", role: "alert"}));
  }
});

// A handout is dark on white. It has the explanations and proofs, but not the folded code.
addEventListener("beforeprint", () => {
  const closed = [...document.querySelectorAll("article details:not([open]):not(.hide)")];
  closed.forEach(details => (details.open = true));
  const settings = document.documentElement.dataset, {theme} = settings;
  settings.theme = "light";
  addEventListener("afterprint", () => {
    closed.forEach(details => (details.open = false));
    settings.theme = theme;
  }, {once: true});
});

// Calls `fit` for each of the article's `parts`, at the start and whenever its width changes.
function keepFitting(parts, fit) {
  const widths = new Map();
  const observer = new ResizeObserver(entries => requestAnimationFrame(() => {
    for (const {target} of entries) {
      if (target.clientWidth && target.clientWidth !== widths.get(target)) fit(target);
      widths.set(target, target.clientWidth);
    }
  }));
  document.querySelectorAll(`article :is(${parts})`).forEach(part => observer.observe(part));
}

// A formula breaks into lines where it can. What is still too wide is made smaller.
function fitFormulas(block) {
  for (const formula of block.querySelectorAll("math")) {
    formula.style.fontSize = "";
    const size = parseFloat(getComputedStyle(formula).fontSize);
    const room = block.clientWidth - (formula.closest(".boxed") ? 20 : 4);
    const width = Math.max(formula.scrollWidth, formula.getBoundingClientRect().width);
    if (width > room) formula.style.fontSize = `${size * Math.max(0.6, room / width)}px`;
  }
}

// A still picture that would be too small to read keeps its size, and slides. A tap shows it whole.
function fitPicture(frame) {
  const picture = frame.querySelector(":scope > img");
  const legible = 0.8 * parseFloat(picture?.getAttribute("width") ?? picture?.style.width);
  frame.style.setProperty("--legible", `${legible}px`);
  frame.classList.toggle("slides", legible > frame.clientWidth + 40);
  frame.onclick = () => frame.classList.toggle("whole");
  if (frame.matches(".slides")) frame.tabIndex = 0;
}

// Printed sentences wrap. Printed columns would be garbled, so they shrink as far as can be read.
function fitPrint(print) {
  print.style.cssText = "";
  if ((print.textContent.match(/^.*\S {2,}\S/gm) ?? []).length < 2) return;
  print.style.whiteSpace = "pre";
  const size = parseFloat(getComputedStyle(print).fontSize) * (print.clientWidth - 8) / print.scrollWidth;
  if (print.scrollWidth > print.clientWidth) print.style.cssText += size < 10 ? "white-space: pre-wrap" : `font-size: ${size}px`;
}

addEventListener("DOMContentLoaded", () => {
  for (const picture of document.querySelectorAll(".cell_output > img")) {
    const frame = Object.assign(element("div"), {className: "picture"});
    picture.replaceWith(frame);
    frame.append(picture);
  }
  keepFitting(".picture", fitPicture);
  keepFitting(".cell_output pre", fitPrint);
  // Whatever scrolls within itself can be reached by keyboard.
  keepFitting("pre, .output, .columns, div.math, .pst-scrollable-table-container", box => {
    if (box.scrollWidth > box.clientWidth) box.tabIndex = 0;
  });
  // The theme gives these a label that differs from the words that they show.
  const labelled = document.querySelectorAll("summary, .search-button-field");
  labelled.forEach(control => control.removeAttribute("aria-label"));
});
addEventListener("load", async () => {
  await document.fonts.load('1em "Book Math"');
  keepFitting("div.math, p:has(math)", fitFormulas);
});
