// A tune's page: connects its live panels, its history and its charts.

import { Measurements, showGain } from "../charts/gain.js";
import { Legend } from "../charts/legend.js";
import { RunHistory } from "../charts/run-history.js";
import { SmallCharts } from "../charts/small-charts.js";
import { showThroughput } from "../charts/throughput.js";
import { Trajectories } from "../charts/trajectories.js";
import { VerificationChart } from "../charts/verification.js";
import { ViewState } from "../charts/view-state.js";
import { Chart } from "../plotting/chart.js";
import { abbreviated, signed } from "../plotting/numbers.js";
import { enableExports } from "../ui/export-buttons.js";
import { LiveUpdates } from "../ui/live-updates.js";
import { toast } from "../ui/toast.js";

const byId = (id) => document.getElementById(id);
const page = document.querySelector("[data-run]");
const total = Number(page.dataset.parameters);

const view = new ViewState();
const runHistory = new RunHistory(`${page.dataset.live}/curves`, total);
const trajectories = new Trajectories(byId("trajectory-chart"), view);
const legend = new Legend(byId("legend"), view);
const smallCharts = new SmallCharts(view);
const gain = new Chart(byId("gain-chart"), {
  yLabel: (value) => signed(abbreviated(value)),
  onZoom: (from, to) => view.zoom(from, to),
});
const measurements = new Measurements(page.dataset.run);
const throughput = new Chart(byId("throughput-chart"), { time: true });
const verification = new VerificationChart(page.dataset.run);

const header = () => byId("run-header").dataset;
const pairsDone = () => Number(header().pairs);
const rows = () => [...page.querySelectorAll("tr[data-column]")];
const columnOf = (node) => Number(node.closest("[data-column]").dataset.column);

function draw() {
  const { overview, details } = runHistory;
  if (!overview.lines.size) return;
  const measured = measurements.all;
  byId("gain").hidden = !overview.gain.some(Boolean);
  if (!byId("gain").hidden) showGain(gain, overview, measured, view.range(overview.pairs.at(-1)));
  for (const kind of ["check", "verification"]) byId(`key-${kind}s`).hidden = !measured.some((at) => at.kind === kind);
  const byShare = byId("parameter-rows").dataset.sort === "share";
  view.recolour(overview.lines.values(), (line) => (byShare ? (line.share ?? 0) : Math.abs(line.signal)));
  trajectories.show(overview, details);
  const coloured = view.coloured.map((column) => overview.lines.get(column) ?? details.lines.get(column));
  legend.show(coloured.filter(Boolean), overview.lines.size, total);
  smallCharts.show(details);
  markRows();
  for (const button of page.querySelectorAll("[data-zoom]:not([data-zoom=in])")) button.disabled = !view.zoomed;
}

function applyScale() {
  const chosen = byId("scale").querySelector(":checked");
  trajectories.scale = chosen.value;
  byId("trajectories-note").textContent = chosen.dataset.note;
}

function markRows() {
  for (const row of rows()) {
    row.querySelector("input").checked = view.selected.has(columnOf(row));
    view.paintSwatch(row.querySelector(".swatch"), columnOf(row));
  }
}

async function refresh() {
  document.title = `${header().title} · thetatune`;
  markRows();
  verification.update();
  const columns = new Set([...rows().map(columnOf), ...view.selected]);
  await Promise.all([
    runHistory.update({ pairs: pairsDone(), purges: header().purges }, [...columns]),
    measurements.update(byId("answers").dataset, header()),
  ]);
  draw();
  showThroughput(throughput, runHistory.overview);
}

const refreshOrWarn = () => refresh().catch(() => toast("The charts couldn't be loaded. They will be tried again.", 5));

// Rows would be unreadable if they moved with every result, so they are re-sorted only when the pairs have doubled.
let sortedAt = pairsDone();
function keptRows() {
  if (pairsDone() <= 2 * sortedAt) return { rows: rows().map(columnOf) };
  sortedAt = pairsDone();
  return {};
}

view.addEventListener("zoom", draw);
view.addEventListener("select", refreshOrWarn);
byId("scale").addEventListener("change", applyScale);
applyScale();
page.addEventListener("change", ({ target }) => target.closest("tr[data-column]") && view.toggle(columnOf(target)));
page.addEventListener("click", ({ target }) => {
  const factor = { in: 0.5, out: 2, reset: Infinity }[target.closest("[data-zoom]")?.dataset.zoom];
  if (factor) trajectories.zoomBy(factor);
});
byId("legend").addEventListener("pointerover", ({ target }) => {
  trajectories.highlight(target.closest("[data-column]") ? columnOf(target) : undefined);
});
byId("legend").addEventListener("pointerleave", () => trajectories.highlight(undefined));
enableExports(byId("export"));

refreshOrWarn();
new LiveUpdates({ interval: () => Number(header().interval), extras: keptRows, updated: refresh });
