// The scans around a trip. The newest is shown until the reader picks another.
import { byId, codeInWords, dayAndTime, download, fill } from "./common.js";
import { CELL_PLOT, Plot, TEMPERATURE_PLOT } from "./plot.js";

const DOWNLOAD_TIMEOUT_MS = 60000;
const RETRY_MS = 1500;

const plots = [
  CELL_PLOT,
  { title: "Current", unit: "A", decimals: 1, leastSpan: 2, withZero: true,
    lines: [{ key: "current_a", tone: "good" }] },
  TEMPERATURE_PLOT,
  { title: "Limits", unit: "A", decimals: 0, leastSpan: 2, bounds: [0, Infinity], inSteps: true, lines: [
    { key: "charge_current_limit_a", tone: "good", label: "charge" },
    { key: "discharge_current_limit_a", tone: "cool", label: "discharge" },
  ] },
].map((options) => new Plot({ ...options, zeroLabel: "trip", marksZero: true }));

let latest = {};
let picked = null;
let loaded = { seq: null, tables: null };

// The columns of each string. No field holds a comma: names are letters, digits, - and _.
function parse(csv) {
  const [names, ...rows] = csv.trim().split(/\r?\n/).map((line) => line.split(","));
  const tables = new Map();
  for (const row of rows) {
    const string = row[names.indexOf("string")];
    if (!tables.has(string)) tables.set(string, Object.fromEntries(names.map((name) => [name, []])));
    const table = tables.get(string);
    names.forEach((name, i) => table[name].push(row[i] === "" ? null : Number(row[i])));
  }
  return tables;
}

async function load(seq) {
  const attempt = loaded = { seq, tables: null };
  try {
    attempt.tables = parse(await download(`api/blackbox/${seq}`, DOWNLOAD_TIMEOUT_MS));
  } catch (error) {
    attempt.problem = error.message;
    setTimeout(() => { attempt.seq = null; }, RETRY_MS);
  }
  showBlackBoxes(latest);
}

// A trip of the whole pack has recorded every string, and is offered once for each.
function choicesOf({ black_boxes: boxes = [], state }) {
  return [...boxes].sort((a, b) => b.seq - a.seq).flatMap((box) =>
    (box.string ? [box.string] : state.strings.map(({ name }) => name)).map((string) => ({
      ...box, string, key: `${box.seq} ${string}`,
      label: [dayAndTime(box.time), codeInWords(box.code), ...(state.strings.length > 1 ? [string] : [])].join(" · "),
    })));
}

function noteOn(box, table) {
  if (loaded.problem) return `This black box could not be loaded: ${loaded.problem}`;
  if (!table) return loaded.tables ? `It has no scans of ${box.string}.` : "Loading…";
  const message = latest.events?.find(({ seq }) => seq === box.seq)?.message;
  return `${table.time_s.length} scans around the trip. ${message ?? ""}`;
}

export function showBlackBoxes(reading) {
  latest = reading;
  const choices = choicesOf(reading);
  const box = choices.find(({ key }) => key === picked) ?? choices[0];
  byId("black-box").hidden = !box;
  if (!box) {
    // The next daemon may count its events anew.
    loaded = { seq: null, tables: null };
    return;
  }
  if (loaded.seq !== box.seq) load(box.seq);

  fill(byId("boxes"), choices.map(({ label, key }) => new Option(label, key)));
  if (byId("boxes").value !== box.key) byId("boxes").value = box.key;
  Object.assign(byId("download"), { href: `api/blackbox/${box.seq}`, download: `blackbox-${box.seq}.csv` });
  const table = loaded.tables?.get(box.string) ?? null;
  byId("box-note").textContent = noteOn(box, table);
  plots.filter((plot) => plot.data !== table).forEach((plot) => plot.show(table));
}

byId("box-plots").append(...plots.map((plot) => plot.node));
byId("boxes").addEventListener("change", (event) => {
  picked = event.target.value;
  showBlackBoxes(latest);
});
