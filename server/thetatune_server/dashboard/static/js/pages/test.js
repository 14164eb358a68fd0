// A test's page: connects its live panels and its chart.

import { VerificationChart } from "../charts/verification.js";
import { LiveUpdates } from "../ui/live-updates.js";

const header = () => document.getElementById("run-header").dataset;
const chart = new VerificationChart(document.querySelector("[data-run]").dataset.run);

function refresh() {
  document.title = `${header().title} · thetatune`;
  chart.update();
}

refresh();
new LiveUpdates({ interval: () => Number(header().interval), updated: refresh });
