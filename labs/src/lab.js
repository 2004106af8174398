// Put a button on each still figure whose cell is tagged lab-NAME, and open that lab in its place.
import { connect, folder } from "./solver.js";
import { cluster } from "./view/cluster.js";
import { button } from "./view/controls.js";
import { html } from "./view/elements.js";
import { promise } from "./view/promise.js";
import { site } from "./view/site.js";

const VIEWS = { site, promise, cluster };

function mount(name, figure) {
  const title = html("strong", { class: "lab-title" }, "Solve this in your browser");
  const body = html("div", { class: "lab-body" });
  const status = html("p", { class: "lab-status", role: "status" });
  const licence = html("a", { href: new URL("HiGHS-LICENSE.txt", folder) }, "MIT licence");
  const credit = html(
    "p",
    { class: "lab-credit" },
    "Solved in this page by HiGHS (",
    licence,
    ").",
  );
  const toggle = button("Open the lab", () => show(!figure.classList.contains("lab-open")));
  const bar = html("div", { class: "lab-bar" }, title, button("Reset", reset), toggle);
  const lab = html("section", { class: "lab", "aria-label": "Lab" }, bar, status, body, credit);
  toggle.classList.add("lab-toggle");
  toggle.ariaExpanded = false;
  figure.prepend(lab);
  let [solver, view] = [null, null];

  function say(words, trouble) {
    status.textContent = words;
    status.classList.toggle("lab-trouble", Boolean(trouble));
  }

  function answer({ result, infeasible, error }, more) {
    lab.ariaBusy = more;
    const { words, trouble } = view.show(result, more);
    if (error) say(`The solver failed (${error}). Try another setting, or reload the page.`, true);
    else if (infeasible)
      say(`Infeasible: no dispatch meets every load. ${view.advice ?? ""}`, true);
    else say(words, trouble);
  }

  function reset() {
    const settings = structuredClone(solver.data.start);
    const update = () => {
      lab.ariaBusy = true;
      solver.solve(settings);
    };
    view = VIEWS[name](solver.data, settings, update);
    body.replaceChildren(
      html("div", { class: "lab-side" }, ...view.side),
      html("div", { class: "lab-charts" }, ...view.charts),
    );
    update();
  }

  async function show(open) {
    if (!solver) {
      if (lab.ariaBusy === "true") return;
      lab.ariaBusy = true;
      say("Loading the solver…");
      try {
        solver = await connect(name, answer);
      } catch (error) {
        say(`The lab could not start: ${error.message}.`, true);
        lab.ariaBusy = false;
        return;
      }
      lab.classList.add("lab-started");
      title.textContent = solver.data.title;
      reset();
    }
    figure.classList.toggle("lab-open", open);
    toggle.textContent = open ? "Close" : "Open the lab";
    toggle.ariaExpanded = open;
  }
}

for (const name of Object.keys(VIEWS)) {
  for (const figure of document.querySelectorAll(`.tag_lab-${name} figure`)) mount(name, figure);
}
