// How a solve is shown, whether it is live or stored.
import { chart } from "./chart.js";
import { badge, card, facts, fill, html, notice, stack, stats } from "./dom.js";
import * as format from "./format.js";

const COLOURS = ["blue", "green", "orange", "violet", "red", "grey"];

const points = (steps, name) => steps.map((step) => [step.t, step[name]]);

/** A series for each column of a table whose rows are times. */
export function columnSeries(rows, symbol) {
  const column = (colour, index) => ({
    name: `${symbol}${index + 1}`,
    colour,
    points: rows.map((row, t) => [t, row[index]]),
  });
  return COLOURS.slice(0, rows[0]?.length ?? 0).map(column);
}

export const messages = ({ message, warnings = [] }) => [
  message && html("p", {}, message),
  warnings.map((text) => notice(text)),
];

function guaranteeFacts(solver, guarantee, result) {
  const kinds = { linear: "linear convergence, for any weights", convergent: "convergence, at no known rate" };
  return facts([
    ["Solver", format.solverName(solver)],
    ["Chosen because", solver?.reason],
    ["Baseline", solver?.baseline],
    ["Augmenter", solver?.augmenter],
    ["Guarantee", kinds[guarantee?.kind]],
    ["Rate per step", format.rate(guarantee?.rate)],
    ["Worst case", guarantee?.worst_case_iterations && format.steps(guarantee.worst_case_iterations)],
    guarantee?.mu && [
      "μ, β",
      `${format.number(guarantee.mu)}, ${format.number(guarantee.beta)} (${guarantee.constants})`,
    ],
    ["Largest violation", format.number(result?.max_violation)],
    ["Set-up time", format.duration(result?.seconds.setup)],
  ]);
}

function baselineSteps({ steps, result }) {
  const taken = format.count(result?.iterations ?? steps.at(-1)?.t ?? 0);
  return result && result.status !== "converged" ? `over ${taken}` : taken;
}

/** `show` takes `status`, `steps`, and whichever of `solver`, `guarantee`, `result` and `baseline` are known so far. */
export function solutionPanel() {
  const [summary, details] = [stack(), stack()];
  const errors = chart("Distance to the solution", { height: 330 });
  const objective = chart("Objective", { logarithmic: false, height: 330 });
  const corrections = chart("Corrections against their budget", { height: 210 });
  const plan = chart("Planned inputs", { across: "time", logarithmic: false, height: 210 });
  const iterate = chart("The iterate x", { across: "entry", logarithmic: false, height: 210 });
  const node = stack(
    card(null, summary, errors, objective),
    html("div", { class: "pair" }, card(null, corrections), card(null, plan, iterate)),
    card("Solver and guarantee", details),
  );

  node.show = ({ status, steps, solver, guarantee, result, baseline }) => {
    const latest = result ?? steps.at(-1) ?? {};
    const figures = stats([
      ["Status", badge(status)],
      ["Steps", format.count(latest.iterations ?? latest.t)],
      baseline && ["Baseline's steps", baselineSteps(baseline)],
      ["Error bound", format.number(latest.error_bound)],
      ["Objective", format.number(latest.objective)],
      ["Solve time", format.duration(result?.seconds.solve)],
    ]);
    fill(summary, figures, result && messages(result));
    fill(details, guaranteeFacts(solver, guarantee, result));

    const measure = steps.some((step) => step.distance != null) ? "distance" : "error_bound";
    const bare = (name, what) => ({
      name: `bare ${solver?.baseline}${what}`,
      colour: "grey",
      points: points(baseline?.steps ?? [], name),
    });
    errors.show([
      { name: "envelope", colour: "violet", style: "area", points: points(steps, "envelope") },
      { name: "running bound", colour: "violet", style: "dashed", points: points(steps, "running_bound") },
      bare(measure, measure === "distance" ? ", true distance" : ", error bound"),
      { name: "error bound", colour: "blue", points: points(steps, "error_bound") },
      { name: "true distance", colour: "green", points: points(steps, "distance") },
    ]);
    objective.show(
      errors.hidden
        ? [bare("objective", ""), { name: "objective", colour: "blue", points: points(steps, "objective") }]
        : [],
    );

    const corrected = steps.filter((step) => step.correction > 0);
    corrections.show([
      {
        name: "budget",
        colour: "violet",
        style: "area",
        points: corrected.length ? points(steps.slice(1), "budget") : [],
      },
      {
        name: "correction",
        colour: "blue",
        style: "dots",
        points: points(
          corrected.filter((step) => !step.clipped),
          "correction",
        ),
      },
      {
        name: "clipped",
        colour: "orange",
        style: "dots",
        points: points(
          corrected.filter((step) => step.clipped),
          "correction",
        ),
      },
    ]);
    plan.show(columnSeries(result?.mpc?.inputs ?? [], "u"));
    const x = (plan.hidden && latest.x?.length <= 2000 && latest.x) || [];
    iterate.show([{ name: "x", colour: "blue", style: "dots", points: x.map((value, index) => [index, value]) }]);
  };
  return node;
}
