// Search the sections that tools/passages.py lists, and lead to the best paragraph of each.
// `Stemmer` and `stopwords` are Sphinx's, from language_data.js.
(async () => {
  const WORD = /\p{Script=Han}|\d+(?:\.\d+)+|[\p{L}\p{N}]+/gu;
  const [FORMULA, MOST, SNIPPET] = ["\ufffc", 40, 260];
  const [stemmer, known] = [new Stemmer(), new Map()];
  const SHORT = new Map(
    Object.entries({ eq: "equation", eqs: "equation", eqn: "equation", fig: "figure" }),
  );

  function stem(word) {
    const letters = word.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");
    const plain = SHORT.get(letters) ?? letters;
    if (!known.has(plain)) {
      known.set(plain, stopwords.includes(plain) ? "" : stemmer.stemWord(plain));
    }
    return known.get(plain);
  }
  const stems = (text) => (text.match(WORD) ?? []).map(stem).filter(Boolean);
  const everything = ({ title, blocks }) => [title, ...blocks].flatMap(({ text }) => stems(text));

  const query = new URLSearchParams(location.search).get("q")?.trim() ?? "";
  const field = document.querySelector(".bd-search-container input");
  field.value = query;
  if (!query) return field.focus();

  // A word that the book does not have is taken for the start of one.
  const vocabulary = new Set(SECTIONS.flatMap(everything));
  const wanted = (query.toLowerCase().match(WORD) ?? []).filter(stem).map((word) => {
    const whole = vocabulary.has(stem(word));
    return (other) => (whole ? other === stem(word) : other.startsWith(word));
  });

  /** How often a text has the whole phrase, and a little for each of its words. */
  function mentions(text) {
    if (/^\w+_\w+$/.test(query) && !text.includes(query)) return 0; // A name from the code.
    const words = stems(text);
    const phrases = words.filter((_, i) => wanted.every((is, k) => is(words[i + k] ?? "")));
    return phrases.length + (0.2 * wanted.filter((is) => words.some(is)).length) / wanted.length;
  }
  const named = ({ title }) => mentions(title.text) >= 1;
  const exactly = (section) => named(section) && stems(section.title.text).length === wanted.length;

  // The chapters that the glossary's entry links to are those that teach the term.
  const root = new URL(".", location.href);
  const leadsTo = (link, { address }) => new URL(link.address, new URL(address, root));
  const taught = SECTIONS.filter((each) => each.kind === "term" && exactly(each)).flatMap(
    (term) => term.blocks.flatMap(({ links }) => links.map((link) => leadsTo(link, term))),
  );

  /** A passage that teaches a term names it in its heading, stresses it, and keeps using it. */
  function rate(section) {
    const rated = section.blocks.map((block) => {
      const uses = mentions(block.text) * (block.aside ? 0.2 : 1);
      return { block, uses, stressed: !block.aside && mentions(block.stressed) >= 1 };
    });
    const { block } =
      rated.find(({ stressed }) => stressed) ??
      rated.find(({ uses }) => uses >= 1) ??
      rated.reduce((best, each) => (each.uses > best.uses ? each : best), rated[0]) ??
      {};
    const uses = rated.reduce((total, each) => total + each.uses, 0);
    const heading = named(section) ? 1 + (2 * wanted.length) / stems(section.title.text).length : 0;
    let score = Math.log1p(uses) + heading + rated.some(({ stressed }) => stressed);
    // A heading that many chapters have, such as "Further reading", is not about one thing.
    if (SECTIONS.filter(({ title }) => title.text === section.title.text).length > 3) score /= 2;
    if (section.chapter) {
      const page = new URL(section.address, root).pathname;
      score *= taught.some(({ pathname }) => pathname === page) ? 4 : 2;
    }
    // A term, a figure, an exercise or an item of the paper comes first if it is sought by name.
    const byName = ["term", "item"].includes(section.kind) && exactly(section);
    const byNumber = section.kind === "numbered" && named(section) && /\d\.\d/.test(query);
    if (byName || byNumber) score = Number.MAX_VALUE;
    return { section, block, score };
  }

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  /** A text from the sentence of its first match, with the matches marked and its formulas. */
  function excerpt({ text, formulas }, fromStart) {
    const matches = (word) => stem(word) && wanted.some((is) => is(stem(word)));
    const match = [...text.matchAll(WORD)].find(([word]) => matches(word));
    const first = fromStart || !match ? 0 : match.index;
    const starts = [...text.slice(0, first).matchAll(/[.?:·] /g)].map(({ index }) => index + 2);
    const from =
      [0, ...starts].find((start) => first - start < SNIPPET / 2) ??
      text.lastIndexOf(" ", first - SNIPPET / 4) + 1;
    const end = text.indexOf(" ", from + SNIPPET);
    let formula = text.slice(0, from).split(FORMULA).length - 1;
    const pieces = text
      .slice(from, end < 0 ? undefined : end)
      .split(new RegExp(`(${WORD.source}|${FORMULA})`, "u"))
      .map((piece) => {
        if (piece === FORMULA) return `\\(${formulas[formula++]}\\)`;
        return matches(piece) ? element("mark", {}, piece) : piece;
      });
    return [from ? "… " : "", ...pieces, end < 0 ? "" : " …"];
  }

  /** The links from an item of the paper to what the chapters make of it. */
  function counterparts(item) {
    const links = item.blocks[0].links
      .filter(({ address }) => address.includes("notebooks/"))
      .map((link) => element("a", { href: leadsTo(link, item) }, link.text));
    const listed = links.flatMap((link, k) => [k ? ", " : "In this book: ", link]);
    return [element("br", {}), ...listed];
  }

  function result({ section, block }) {
    const whole = named(section) || !block || section.kind === "numbered";
    const anchor = whole ? section.anchor : block.anchor;
    const href = `${section.address}#${anchor}`;
    const link = element("a", { href }, ...excerpt(section.title, true));
    const snippet = element("p", {}, ...(block ? excerpt(block, section.kind === "term") : []));
    const item = element("li", {}, link, element("small", {}, section.page), snippet);
    if (section.kind === "item") {
      link.prepend("The paper’s ");
      snippet.append(...counterparts(section));
    }
    return item;
  }

  const found = SECTIONS.filter((section) => {
    const words = everything(section);
    return wanted.length && wanted.every((is) => words.some(is));
  })
    .map(rate)
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score);
  await MathJax.startup.promise;
  const list = document.getElementById("search-passages");
  list.append(...found.slice(0, MOST).map(result));
  await MathJax.typesetPromise([list]);
  const count =
    ["No section has", "One section has"][found.length] ?? `${found.length} sections have`;
  const shown = found.length > MOST ? ` These are the best ${MOST}.` : "";
  document.getElementById("search-status").textContent = `${count} “${query}”.${shown}`;
})();
