// The search: it lists the entries that search.py made, and marks the words on the page of a hit.

const COMMON = /^(a|an|and|are|as|do|does|for|how|in|is|it|of|on|or|the|to|what|why|with)$/;
const GREEK = new Map([["rho", "ρ"], ["sigma", "σ"], ["phi", "φ"], ["mu", "μ"], ["chi", "χ"]]);
const wordsOf = text => text.toLowerCase().match(/[\p{L}\p{N}_]+(?:\.\d+)?/gu) ?? [];
const stem = word => (word.length > 4 ? word.replace(/(ies|ing|ed|es|(?<!s)s|e|y)$/, "") : word);
const phraseOf = text => wordsOf(text.replaceAll("_", " ")).map(stem).join(" ");

// A pattern for each word that counts. A long word also finds its other forms.
function patterns(query) {
  const words = wordsOf(query.replace(/\b(ck|creditkit(\.[a-z_]+(?=\.))*)\.(?=\w)/g, ""));
  const telling = words.filter(word => !COMMON.test(word));
  return (telling.length ? telling : words).map(word => {
    const ending = word.length > 3 ? "\\p{L}*" : "s?(?![\\p{L}\\p{N}])";
    const letter = GREEK.has(word) ? `|${GREEK.get(word)}` : "";
    return `(?<![\\p{L}\\p{N}])${stem(word).replace(".", "\\.")}${ending}${letter}`;
  });
}

// The text as nodes, with a <mark> around each word that was sought.
function marked(text, sought) {
  return text.split(new RegExp(`(${sought.join("|")})`, "iu")).map((part, place) =>
    place % 2 ? element("mark", part) : part);
}

// First what is called just that: a name typed as code, a term of the glossary, a heading.
// Then the entries that have the words in their title, as a phrase, and often.
function score({kind, address, page, title, text, folded}, query, sought) {
  let points = 0;
  for (const word of sought) {
    const count = within => within.match(word)?.length ?? 0;
    const [above, often] = [count(title), count(text) + count(folded) / 2];
    if (!above && !often && (sought.length === 1 || !count(page))) return 0;
    points += (6 * Boolean(above) + Boolean(count(page)) + 2 * Math.log(1 + often)) / sought.length;
  }
  const phrase = phraseOf(query), has = within => ` ${phraseOf(within)} `.includes(` ${phrase} `);
  if (sought.length > 1) points += 6 * has(title) + 4 * has(`${text} ${folded}`);
  if (kind === "name") {
    const typed = query.trim().replace(/\(.*/, "").replace(/^(ck|creditkit(\.[a-z_]+(?=\.))*)\./, "");
    if (`.${title}`.endsWith(`.${typed}`)) points += /[._]|[a-z][A-Z]/.test(query) ? 100 : 6;
    if (title === `ck.${typed}`) points += 4;
    return points * 0.8;
  }
  const called = title.replace(/^\w+(\.\d*)? /, number => (/\d|\./.test(number) ? "" : number));
  if (called.split(", ").some(name => phraseOf(name) === phrase)) points += kind === "term" ? 50 : 10;
  return (points + 3 * (kind === "term")) * (address.startsWith("lectures/") ? 1 : 0.8);
}

// The stretch of text that has most of the words.
function excerpt(text, sought) {
  const starts = sought.flatMap(word => [...text.matchAll(word)].map(found => found.index));
  const held = start => sought.filter(word => text.slice(start, start + 140).match(word)).length;
  const best = starts.sort((a, b) => held(b) - held(a) || a - b)[0] ?? 0;
  const from = best < 80 ? 0 : text.indexOf(" ", best - 60) + 1, to = text.indexOf(" ", from + 200);
  return (from ? "… " : "") + (to < 0 ? text.slice(from) : `${text.slice(from, to)} …`);
}

function showHits(rows) {
  const entries = rows.map(([kind, address, page, title, text, folded]) =>
    ({kind, address, page, title, text, folded}));
  const field = document.querySelector(".search-form input"), most = 50;

  function show() {
    const query = field.value, words = patterns(query);
    const sought = words.map(word => new RegExp(word, "giu"));
    const hits = (words.length ? entries : [])
      .map(entry => ({...entry, points: score(entry, query, sought)}))
      .filter(hit => hit.points).sort((a, b) => b.points - a.points);
    document.querySelector("#found").textContent = !words.length ? ""
      : !hits.length ? "Nothing on the site has all of these words."
      : `${hits.length} found${hits.length > most ? `; these are the best ${most}` : ""}.`;
    document.querySelector("ul.search").replaceChildren(...hits.slice(0, most).map(hit => {
      const link = element("a", hit.title), has = text => sought.some(word => text.match(word));
      link.href = hit.address.replace("#", () => `?mark=${encodeURIComponent(query)}#`);
      // An excerpt must not give away what the reader is first asked to predict.
      const waits = !has(hit.text) && has(hit.folded);
      const about = waits ? ["In a folded explanation."]
        : marked(excerpt(hit.text, hit.kind === "section" ? sought : []), words);
      const place = element("small", hit.page === hit.title ? "" : hit.page);
      return element("li", link, " ", place, element("p", ...about));
    }));
  }

  field.value = new URLSearchParams(location.search).get("q") ?? "";
  field.addEventListener("input", () => {
    show();
    history.replaceState(null, "", `?q=${encodeURIComponent(field.value)}`);
  });
  show();
  if (!field.value) field.focus();
}

// On the page of a hit, mark the words within its section, and bring the first into view.
addEventListener("load", () => {
  const sought = patterns(new URLSearchParams(location.search).get("mark") ?? "");
  const target = sought.length && document.getElementById(decodeURIComponent(location.hash.slice(1)));
  if (!target) return;
  const part = target.closest("dl, tr, section"), texts = [];
  const walker = document.createTreeWalker(part, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) texts.push(walker.currentNode);
  for (const text of texts) {
    const skipped = text.parentElement.closest("math, figure, script, style, .toolbar, details.hide");
    if (!skipped) text.replaceWith(...marked(text.data, sought));
  }
  const marks = [...part.querySelectorAll("mark")];
  const first = marks.find(mark => !mark.closest("details:not([open])")) ?? marks[0];
  first?.closest("details")?.setAttribute("open", "");
  const far = first?.getBoundingClientRect().top - target.getBoundingClientRect().top > innerHeight / 2;
  (far ? first : target).scrollIntoView({block: far ? "center" : "start", behavior: "instant"});
});
