// The Solvers pages: every solver, and one trained solver's versions and report.
import * as api from "./api.js";
import { badge, button, card, empty, facts, heading, html, link, muted, row, table } from "./dom.js";
import { openWith } from "./editor.js";
import * as format from "./format.js";
import { heldOut, reportCards } from "./report.js";

const pathOf = (name) => `v1/solvers/${encodeURIComponent(name)}`;
const versionOf = (solver, number) =>
  solver.versions.find(({ version }) => version === (number ?? solver.version)) ?? solver.versions.at(-1);
const familyOf = ({ family }) =>
  `${family.kind}, ${format.count(family.variables)} variables, varying ${family.varies.join(", ")}`;

function badges(solver, { version, promoted, retired }) {
  return row(
    badge(retired ? "retired" : promoted ? "promoted" : "not promoted"),
    solver.pinned === version && badge("pinned"),
    solver.shipped && badge("shipped"),
  );
}

/** Opens the Solve page on a member of the solver's family. */
export function tryButton({ name, version }) {
  const open = async () => {
    const { problem } = versionOf(await api.get(pathOf(name)), version).family;
    if (!problem) throw new Error("This solver's problems are too large to show here. Upload one on the Solve page.");
    openWith("solve", { problem, solver: format.solverName({ name, version }), options: { reference: true } });
  };
  return button("Try this solver", open, "primary");
}

function trainedCard(solver) {
  const model = versionOf(solver);
  const meanSteps = (rival) => heldOut(model.report?.[rival], "mean_iterations");
  const time = (rival) => heldOut(model.report?.[rival], "median_seconds", format.duration);
  return card(
    link(solver.name, "solvers", solver.name),
    badges(solver, model),
    muted(`${model.augmenter} on ${model.baseline}; ${familyOf(model)}`),
    facts([
      ["Mean steps", meanSteps("trained")],
      ["Untrained", meanSteps("untrained")],
      ["Bare baseline", meanSteps("baseline")],
      ["Median time", time("trained")],
      ["Untrained time", time("untrained")],
    ]),
  );
}

export async function solversPage({ signal }) {
  const { items } = await api.get("v1/solvers", signal);
  const trained = items.filter((solver) => solver.versions.length);
  const columns = [
    ["Name", ({ name }) => html("code", {}, name)],
    ["What it is for", ({ description }) => description, "prose"],
  ];
  return [
    heading("Solvers", "Whatever a solver has learned, its baseline's guarantee holds."),
    trained.length
      ? html("div", { class: "tiles" }, trained.map(trainedCard))
      : card(null, empty("No trained solvers", link("Train one", "training"))),
    card(
      "Built in",
      table(
        "Built-in solvers",
        columns,
        items.filter((solver) => !solver.versions.length),
      ),
    ),
  ];
}

export async function solverPage({ id, detail, signal, refresh }) {
  const solver = await api.get(pathOf(id), signal);
  if (!solver.versions.length) return heading(solver.name, solver.description);
  const model = versionOf(solver, detail ? Number(detail) : undefined);
  const change = (text, action, body) =>
    button(text, () => api.post(`${pathOf(id)}/${action}`, body).then(refresh), "small");
  const actions = ({ version, retired }) =>
    row(
      !retired &&
        (solver.pinned === version ? change("Unpin", "pin", { version: null }) : change("Pin", "pin", { version })),
      change(retired ? "Restore" : "Retire", "retire", { version, retired: !retired }),
      button("Export", () => api.download(`${pathOf(id)}/export?version=${version}`, `${id}-${version}.zip`), "small"),
    );
  const columns = [
    [
      "Version",
      (one) =>
        one === model ? html("b", {}, `${one.version} (shown)`) : link(one.version, "solvers", id, one.version),
    ],
    ["State", (one) => badges(solver, one)],
    ["Published", (one) => format.moment(one.created)],
    ["Actions", actions],
  ];
  const subtitle = `${model.augmenter} on ${model.baseline}; ${familyOf(model)}`;
  return [
    heading(
      format.solverName({ name: solver.name, version: model.version }),
      subtitle,
      !model.retired && tryButton({ name: id, version: model.version }),
    ),
    reportCards(model.report),
    card("Versions", table("Versions", columns, solver.versions.toReversed())),
  ];
}
