// A trained solver's report.
import { chart } from "./chart.js";
import { badge, card, facts, html, muted, notice, stats, table } from "./dom.js";
import * as format from "./format.js";

const RIVALS = { trained: "blue", untrained: "orange", baseline: "grey" };

/** Solves that did not converge were cut off, so a figure that counts them is only a lower bound. */
export function heldOut(scores, name, show = format.count) {
  if (!Number.isFinite(scores?.[name])) return null;
  const cutOff = scores.converged < (name.startsWith("median") ? 0.5 : 1);
  return `${cutOff ? "over " : ""}${show(scores[name])}`;
}

export function lossChart() {
  const node = chart("Training loss", { across: "epoch", logarithmic: "if positive" });
  node.showLosses = (losses) =>
    node.show([{ name: "loss", colour: "blue", points: losses.map((loss, index) => [index + 1, loss]) }]);
  return node;
}

function bounds({ cost, confidence, held_out, pac_bayes }) {
  const sentence = (bound, { empirical, samples }) =>
    `at most ${format.number(bound)} (measured ${format.number(empirical)} on ${format.count(samples)} problems)`;
  return facts([
    ["Cost", cost],
    ["Confidence", format.percent(confidence)],
    ["Held-out bound", sentence(held_out.bound, held_out)],
    pac_bayes && ["PAC-Bayes bound", sentence(pac_bayes.bound, pac_bayes)],
    pac_bayes && ["Its kl-inverse form", `at most ${format.number(pac_bayes.kl_inverse_bound)}`],
  ]);
}

function cards(report) {
  const score = (name, show) => (rival) => show(report[rival][name]);
  const effort = (name, show) => (rival) => heldOut(report[rival], name, show);
  const columns = [
    ["Solver", (rival) => [html("i", { class: `swatch ${RIVALS[rival]}` }), rival]],
    ["Mean steps", effort("mean_iterations"), "number"],
    ["Median time", effort("median_seconds", format.duration), "number"],
    ["Median steps", effort("median_iterations"), "number"],
    ["Mean cost", score("mean_cost", format.number), "number"],
    ["Converged", score("converged", format.percent), "number"],
  ];
  const curve = ([name, colour]) => ({
    name,
    colour,
    points: report.curves.t.map((t, index) => [t, report.curves[name][index]]),
  });
  const comparison = chart("Median distance to the solution, held out", { series: Object.entries(RIVALS).map(curve) });
  const loss = lossChart();
  loss.showLosses(report.losses);
  return [
    card(
      "Report",
      stats([
        ["For auto", badge(report.promoted ? "promoted" : "not promoted")],
        ["Held-out problems", format.count(report.held_out)],
        ["Envelope violations", format.count(report.envelope_violations)],
        ["Training time", format.duration(report.training_seconds)],
      ]),
      html("p", {}, report.reason),
      report.stopped_early && notice("The time limit cut this training short."),
      table("Scores on held-out problems", columns, Object.keys(RIVALS)),
      report.step_limit &&
        Object.keys(RIVALS).some((rival) => report[rival].converged < 1) &&
        muted(`A solve that had not converged was cut off after ${format.steps(report.step_limit)}.`),
    ),
    html("div", { class: "pair" }, card(null, comparison), !loss.hidden && card(null, loss)),
    card("Mean cost on unseen problems", bounds(report.generalisation)),
  ];
}

export function reportCards(report) {
  try {
    return cards(report);
  } catch {
    // An imported model's report may have any shape.
    return card("Report", html("pre", { tabindex: 0 }, format.json(report)));
  }
}
