// A run's page: ties its live panels, its history and its charts together.

import { Chart } from "./chart.js";
import { enableExports } from "./exports.js";
import { Focus } from "./focus.js";
import { Legend } from "./legend.js";
import { Live } from "./live.js";
import { RunHistory } from "./run-history.js";
import { SmallCharts } from "./small-charts.js";
import { showThroughput } from "./throughput.js";
import { toast } from "./toast.js";
import { Trajectories } from "./trajectories.js";
import { VerificationChart } from "./verification.js";

const byId = (id) => document.getElementById(id);
const page = document.querySelector("[data-run]");
const total = Number(page.dataset.parameters);

const focus = new Focus();
const past = new RunHistory(`${page.dataset.live}/curves`, total);
const trajectories = new Trajectories(byId("trajectory-chart"), focus);
const legend = new Legend(byId("legend"), focus);
const smallCharts = new SmallCharts(focus);
const throughput = new Chart(byId("throughput-chart"), { time: true });
const verification = new VerificationChart(page.dataset.run);

const standing = () => byId("standing").dataset;
const pairsDone = () => Number(standing().pairs);
const rows = () => [...page.querySelectorAll("tr[data-column]")];
const columnOf = (node) => Number(node.closest("[data-column]").dataset.column);

function draw() {
  const { crowd, details } = past;
  if (!crowd.lines.size) return;
  focus.recolour(crowd.lines.values());
  trajectories.show(crowd, details);
  const coloured = focus.coloured.map((column) => crowd.lines.get(column) ?? details.lines.get(column));
  legend.show(coloured.filter(Boolean), crowd.lines.size, total);
  smallCharts.show(details);
  markRows();
  for (const button of page.querySelectorAll("[data-zoom]:not([data-zoom=in])")) button.disabled = !focus.zoomed;
}

function markRows() {
  for (const row of rows()) {
    row.querySelector("input").checked = focus.selected.has(columnOf(row));
    focus.paintSwatch(row.querySelector(".swatch"), columnOf(row));
  }
}

async function catchUp() {
  document.title = `${standing().title} · thetatune`;
  markRows();
  verification.update();
  const columns = new Set([...rows().map(columnOf), ...focus.selected]);
  await past.follow({ pairs: pairsDone(), purges: standing().purges }, [...columns]);
  draw();
  showThroughput(throughput, past.crowd);
}

const catchUpOrSay = () => catchUp().catch(() => toast("The charts couldn't be loaded. They will be tried again.", 5));

// Rows that jumped about with every result couldn't be read. They are sorted anew whenever the pairs have doubled.
let sortedAt = pairsDone();
function keptRows() {
  if (pairsDone() <= 2 * sortedAt) return { rows: rows().map(columnOf) };
  sortedAt = pairsDone();
  return {};
}

focus.addEventListener("zoom", draw);
focus.addEventListener("select", catchUpOrSay);
byId("scale").addEventListener("change", ({ target }) => (trajectories.scale = target.value));
trajectories.scale = byId("scale").querySelector(":checked").value;
page.addEventListener("change", ({ target }) => target.closest("tr[data-column]") && focus.toggle(columnOf(target)));
page.addEventListener("click", ({ target }) => {
  const factor = { in: 0.5, out: 2, reset: Infinity }[target.closest("[data-zoom]")?.dataset.zoom];
  if (factor) trajectories.zoomBy(factor);
});
byId("legend").addEventListener("pointerover", ({ target }) => {
  trajectories.highlight(target.closest("[data-column]") ? columnOf(target) : undefined);
});
byId("legend").addEventListener("pointerleave", () => trajectories.highlight(undefined));
enableExports(byId("export"));

catchUpOrSay();
new Live({ interval: () => Number(standing().interval), extras: keptRows, updated: catchUp });
