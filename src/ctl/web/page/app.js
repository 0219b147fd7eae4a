// Asks for the newest reading every second. Whatever goes wrong, the old one leaves the page.
import { showBlackBoxes } from "./blackbox.js";
import { showCells } from "./cells.js";
import { download } from "./common.js";
import { showOverview } from "./overview.js";
import { refreshTrends } from "./trends.js";

const PERIOD_MS = 1000;
const STALE_AFTER_MS = 5000;
const SERVER_GONE = { problem: "this page cannot reach its server, bmsctl web" };

let shownAt = Date.now();

function show(reading) {
  shownAt = Date.now();
  showOverview(reading);
  showCells(reading);
  showBlackBoxes(reading);
}

const refreshReading = () => download("api/live").then(JSON.parse).catch(() => SERVER_GONE).then(show);

async function repeat(task, periodMs) {
  try {
    await task();
  } finally {
    setTimeout(repeat, periodMs, task, periodMs);
  }
}

// A phone that wakes up, or a tab that comes back, still holds what it showed when its timers were stopped.
function dropIfStale() {
  if (Date.now() - shownAt > STALE_AFTER_MS) show({ problem: "waiting for a fresh reading" });
}

document.addEventListener("visibilitychange", dropIfStale);
repeat(dropIfStale, PERIOD_MS);
repeat(refreshReading, PERIOD_MS);
repeat(refreshTrends, 2 * PERIOD_MS);
