// A screen's page: connects its live panels and its charts.

import { RatiosChart } from "../charts/ratios.js";
import { VerificationChart } from "../charts/verification.js";
import { enableExports } from "../ui/export-buttons.js";
import { LiveUpdates } from "../ui/live-updates.js";

const header = () => document.getElementById("run-header").dataset;
const runId = document.querySelector("[data-run]").dataset.run;
const host = document.getElementById("ratio-chart"); // only a screen with an SPRT has one
const ratios = host && new RatiosChart(host, runId);
const verification = new VerificationChart(runId);

function refresh() {
  document.title = `${header().title} · thetatune`;
  ratios?.update(`${header().pairs} ${header().purges}`);
  verification.update();
}

document.addEventListener("pointerover", ({ target }) => {
  if (!host?.contains(target)) ratios?.singleOut(target.closest(".changes tbody tr")?.sectionRowIndex);
});

enableExports(document.getElementById("export"));
refresh();
new LiveUpdates({ interval: () => Number(header().interval), updated: refresh });
