import { Groups } from "./groups.js";
import { grid, tariff } from "./meter.js";
import { flattest, nearestDuals } from "./nearest.js";
import { Programme } from "./programme.js";
import { dot, minus, pick, plus, sum } from "./vectors.js";

const imports = (flows) => flows.reduce((a, b) => plus(a, b)).map((kw) => Math.max(kw, 0));

/** The programme's costs, with each player's flows at these prices for taking and for giving. */
function atPrices(costs, players, take, give) {
  const priced = [...costs];
  for (const player of players) {
    for (const [k, column] of player.take.entries()) priced[column] += take[k % 24];
    for (const [k, column] of player.give.entries()) priced[column] -= give[k % 24];
  }
  return priced;
}

const bills = (players, costs, solution) =>
  players.map(
    ({ columns, constant }) => constant + dot(pick(costs, columns), pick(solution, columns)),
  );

/**
 * A membership's least-cost day, settled at the internal prices, and how it compares with the
 * others. The players are the candidates and then the community.
 */
export function cluster(highs, data) {
  const { candidates, community, players, meter, columns } = data;
  const [joint, trial, market] = [0, 1, 2].map(() => new Programme(highs, data.programme));
  const own = candidates.map(({ programme }) => new Programme(highs, programme));
  const outside = (inside) => players.filter((_, k) => !inside[k]);
  const constants = (inside) => sum(players.map(({ constant }, k) => (inside[k] ? constant : 0)));
  const [baselines, games] = [new Map(), new Map()];

  /** Each player's cost and flow behind its own meters. They follow only the demand charge. */
  function alone(settings) {
    const solve = (programme, k) => {
      programme.load(settings);
      const optimum = programme.minimise();
      const solution = flattest(programme, optimum, candidates[k].columns.net);
      return { cost: optimum.cost, flow: grid(solution, candidates[k].columns) };
    };
    const charge = settings.demand_charge;
    const fixed = { cost: community.cost + charge * community.costPerCharge, flow: community.net };
    if (!baselines.has(charge)) baselines.set(charge, [...own.map(solve), fixed]);
    return baselines.get(charge);
  }

  /** The worth of groups under this tariff, which is kept as the search learns it. */
  function game({ demand_charge, sharing_fee }) {
    const settings = { demand_charge, sharing_fee };
    const costs = alone(settings).map(({ cost }) => cost);
    const solve = (inside) => {
      trial.load(settings, outside(inside));
      const optimum = trial.minimise();
      const cost = optimum.cost + constants(inside);
      // Of the prices that the meter can stand by, these leave the players the least to gain.
      const { sell } = tariff(trial, columns);
      const take = pick(optimum.rowDual, data.balance).map((price, t) => Math.max(price, sell[t]));
      const give = take.map((price, t) => Math.max(price - sharing_fee, sell[t]));
      market.load(settings, [meter]);
      const priced = atPrices(market.costs, players, take, give);
      return {
        worth: sum(costs.filter((_, k) => inside[k])) - cost,
        cut: minus(costs, bills(players, priced, market.minimise(priced).colValue)),
      };
    };
    const key = JSON.stringify(settings);
    if (!games.has(key)) games.set(key, new Groups(players.length, solve));
    return games.get(key);
  }

  /** The best membership, and the group that has most to gain in a cluster of its own. */
  function judge(groups, joining, gains) {
    const best = groups.best(joining, (mask) => mask >= 2 ** candidates.length);
    // A candidate by itself shares no meter, so it pays no joining cost.
    const shares = (mask) => mask & (mask - 1) || mask === 2 ** candidates.length;
    const singles = candidates.map((_, k) => ({
      excess: -gains[k],
      inside: groups.inside(2 ** k),
    }));
    const leaving = singles.reduce(
      (most, each) => (each.excess > most.excess ? each : most),
      groups.best(plus(joining, gains), shares),
    );
    return { best, leaving };
  }

  return (settings) => {
    const inside = [...settings.joins, true];
    const sites = alone(settings);
    joint.load(settings, outside(inside));
    const optimum = joint.minimise();
    const cost = optimum.cost + constants(inside);
    const { buy, sell } = tariff(joint, columns);
    const beside = (sign) =>
      plus(buy, sell).map((both) => (both + sign * settings.sharing_fee) / 2);
    const rows = [...data.balance, ...data.given];
    const prices = nearestDuals(joint, optimum, rows, [...beside(1), ...beside(-1)]);
    const [take, give] = [prices.slice(0, 24), prices.slice(24)];
    // With no fee, the package does not count what each player takes, so that settles no tie.
    const ties = [...data.ties];
    if (!settings.sharing_fee) for (const i of players.flatMap(({ take }) => take)) ties[i] = 0;
    const solution = joint.amongOptima(optimum, () => joint.minimise(ties).colValue);

    const costs = sites.map((site) => site.cost);
    const joining = [...candidates.map(() => settings.joining_cost), 0];
    const billed = bills(players, atPrices(joint.costs, players, take, give), solution);
    const gains = inside.map((joins, k) => (joins ? costs[k] - billed[k] - joining[k] : 0));
    const [flow, flows] = [grid(solution, columns), sites.map((site) => site.flow)];
    return {
      savings: sum(minus(costs, joining).filter((_, k) => inside[k])) - cost,
      accounts: inside.map((joins, k) => joins && [costs[k], billed[k], joining[k], gains[k]]),
      cluster: imports([flow]),
      region: imports([flow, ...flows.filter((_, k) => !inside[k])]),
      regionAlone: imports(flows),
      take,
      give,
      buy,
      sell,
      ...judge(game(settings), joining, gains),
    };
  };
}
