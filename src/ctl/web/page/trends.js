// The recent past, as bmsctl web has kept it.
import { byId, download, offerChoice } from "./common.js";
import { CELL_PLOT, Plot, TEMPERATURE_PLOT } from "./plot.js";

// A server that has only just started spreads what it has over the whole width.
const LEAST_POINTS = 30;

const plots = [
  { title: "Power", unit: "W", decimals: 0, leastSpan: 20, withZero: true, lines: [{ key: "power_w", tone: "good" }] },
  { title: "Charge", unit: "%", decimals: 1, leastSpan: 2, bounds: [0, 100],
    lines: [{ key: "soc_pct", tone: "good" }] },
  CELL_PLOT,
  TEMPERATURE_PLOT,
].map((options) => new Plot({ ...options, zeroLabel: "now" }));

let spans = null;
let chosen = 0;

function show() {
  const span = spans?.[chosen];
  if (!span) return plots.forEach((plot) => plot.show(null));

  const data = { ...span, time_s: span.soc_pct.map((_, i, all) => (i + 1 - all.length) * span.step_s) };
  plots.forEach((plot) => plot.show(data, Math.min(data.time_s[0], -LEAST_POINTS * span.step_s), 0));
}

export async function refreshTrends() {
  spans = await download("api/trends").then(JSON.parse).catch(() => null);
  show();
}

byId("trends").append(...plots.map((plot) => plot.node));
offerChoice("spans", ["10 min", "2 h", "24 h"], (index) => {
  chosen = index;
  show();
});
