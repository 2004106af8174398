import { plus } from "../solve/vectors.js";
import { Chart, HOURS } from "./chart.js";
import { button, headlines, row, sliders } from "./controls.js";
import { figure, html, number } from "./elements.js";
import { chooseHour } from "./hours.js";

const RANGES = {
  demand_charge: { label: "Demand charge", unit: "CNY/kW/month", max: 72, step: 2 },
  sharing_fee: { label: "Sharing fee", unit: "CNY/kWh", max: 0.15, step: 0.01, digits: 2 },
  joining_cost: { label: "Joining cost", unit: "CNY/day", max: 900, step: 50 },
};

const HEADS = ["Alone", "Bill", "Joining", "Gain"];
/** Less than this many CNY is rounding. */
const NOISE = 0.5;

/** The accounts: a row for each candidate with its tick box, the community, and their total. */
function roster(names, { joins }, solve) {
  // The best members are known only once the latest settings are solved. "The best" waits for that.
  let best = null;
  let bestIsWanted = false;

  function update() {
    best = null;
    bestIsWanted = false;
    solve();
  }

  const ticks = names.map((_, k) => {
    const tick = html("input", { type: "checkbox" });
    tick.checked = joins[k];
    tick.addEventListener("change", () => {
      joins[k] = tick.checked;
      update();
    });
    return tick;
  });
  const labels = [
    ...names.map((name, k) => html("label", {}, ticks[k], name)),
    "Community",
    "Total",
  ];
  const cells = labels.map(() => HEADS.map(() => html("td")));

  function choose(joined) {
    ticks.forEach((tick, k) => {
      tick.checked = joins[k] = joined(k);
    });
    update();
  }

  function chooseBest() {
    if (best) choose((k) => best[k]);
    else bestIsWanted = true;
  }

  function show(result, more) {
    const accounts = result?.accounts ?? [];
    const total = result && accounts.filter(Boolean).reduce((a, b) => plus(a, b));
    const rows = [...accounts, total];
    cells.forEach((each, k) => {
      for (const [i, cell] of each.entries()) cell.replaceChildren(figure(rows[k]?.[i]));
    });
    best = more ? null : result?.best.inside;
    if (bestIsWanted) chooseBest();
  }

  const heads = ["Who joins", ...HEADS].map((head) => html("th", { scope: "col" }, head));
  const rows = labels.map((label, k) =>
    html("tr", {}, html("th", { scope: "row" }, label), ...cells[k]),
  );
  const table = html(
    "table",
    { class: "lab-roster" },
    html("caption", {}, "CNY for the day. A bill includes the site's own running cost."),
    html("thead", {}, html("tr", {}, ...heads)),
    html("tbody", {}, ...rows),
  );
  const everyone = (joined) => () => choose(() => joined);
  const buttons = row(
    button("Everyone", everyone(true)),
    button("Nobody", everyone(false)),
    button("The best", chooseBest),
  );
  return { element: html("div", {}, table, buttons), show, update };
}

/** Players as the book lists them: "the community and IES1, 4, 5". */
function listed(names, inside) {
  const members = names.filter((_, k) => inside[k]);
  const short = members.map((name, k) => (k ? name.replace(/^\D+/, "") : name));
  const sites = short.join(", ");
  if (!inside[names.length]) return sites;
  return sites ? `the community and ${sites}` : "the community";
}

function verdict(names, { savings, best, leaving }) {
  const short = best.excess - savings;
  const rank =
    short < NOISE
      ? "No membership saves more."
      : `This falls ${number(short)} CNY short of the best membership.`;
  const single = leaving.inside.filter(Boolean).length === 1 && !leaving.inside.at(-1);
  const way = single ? "by standing alone" : "in a cluster of their own";
  const group =
    leaving.excess < NOISE
      ? "No group would gain by leaving."
      : `Without transfers, ${listed(names, leaving.inside)} would gain ` +
        `${number(leaving.excess)} CNY ${way}.`;
  return { words: `${rank} ${group}`, trouble: Math.max(short, leaving.excess) >= NOISE };
}

export function cluster({ candidates, colours }, settings, update) {
  const imports = new Chart({ title: "Import", unit: "kW", height: 200, range: [0, 5500] });
  const prices = new Chart({
    title: "Prices",
    unit: "CNY/kWh",
    height: 170,
    range: [0, 1.1],
    digits: 2,
  });
  const names = candidates.map(({ name }) => name);
  const members = roster(names, settings, update);
  const results = headlines({
    Savings: { unit: "CNY" },
    "Cluster's peak": { unit: "kW" },
    "Region's peak": { unit: "kW" },
  });

  function show(result, more) {
    members.show(result, more);
    if (!result) {
      for (const part of [imports, prices, results]) part.show([]);
      return {};
    }
    const { savings, cluster, region, regionAlone, take, give, buy, sell } = result;
    results.show([savings, Math.max(...cluster), Math.max(...region)]);
    imports.show([
      {
        kind: "band",
        label: "cluster",
        colour: colours.import,
        from: HOURS.map(() => 0),
        values: cluster,
      },
      { kind: "line", label: "region", colour: colours.least_cost, values: region },
      { kind: "thin", label: "if all are alone", colour: colours.baseline, values: regionAlone },
    ]);
    prices.show([
      { kind: "band", label: "grid", colour: colours.cooling, from: sell, values: buy },
      ...(settings.sharing_fee
        ? [
            { kind: "line", label: "taking", values: take },
            { kind: "line", label: "giving", colour: colours.promised, values: give },
          ]
        : [{ kind: "line", label: "internal", values: take }]),
    ]);
    return verdict(names, result);
  }

  return {
    side: [sliders(RANGES, settings, members.update), members.element],
    charts: [
      results.element,
      imports.element,
      prices.element,
      chooseHour([imports, prices], 16).element,
    ],
    show,
  };
}
