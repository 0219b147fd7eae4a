// The heat map: a tile for each cell or sensor, coloured by its distance from the pack's median.
import { byId, element, fill, fillFacts, known, offerChoice, quantity, UNKNOWN } from "./common.js";
import { stateTone } from "./overview.js";

// With more than this, tiles are too small for figures and are grouped by module.
const MAX_LARGE_TILES = 64;

// `reach` is the least distance that gets the full colour, so that the noise of a healthy pack stays pale.
const CELLS = { noun: "Cell", groups: "module_cells", factor: 1 };
const QUANTITIES = [
  { ...CELLS, label: "Voltage", key: "voltages_v", unit: "V", decimals: 3, reach: 0.01 },
  { label: "Temperature", key: "temperatures_c", unit: "°C", decimals: 1, reach: 3, noun: "Sensor",
    groups: "module_sensors", factor: 1 },
  { ...CELLS, label: "Charge", key: "soc_pct", unit: "%", decimals: 1, reach: 3 },
  { ...CELLS, label: "Resistance", key: "resistances_ohm", unit: "mΩ", decimals: 2, reach: 0.1, factor: 1000 },
];

let shown = QUANTITIES[0];
let latest = {};
let layout = { shape: "", strings: [] };
let pointedAt = null;

const inWords = (value, unit = shown.unit) =>
  quantity(known(value) ? value * shown.factor : null, shown.decimals, unit);

function buildString(string, isLarge) {
  const tiles = string[shown.key].map((_, i) => element("div", "tile", element("small", "", i + 1), element("b")));
  const heading = element("h3");
  let first = 0;
  const modules = isLarge ? tiles : string[shown.groups].flatMap((size, i) => {
    const own = tiles.slice(first, first += size);
    return size ? [element("div", "module", element("small", "muted", `M${i + 1}`), element("div", "", ...own))]
      : [];
  });
  const grid = element("div", isLarge ? "large" : "small", ...modules);
  grid.style.setProperty("--per-module", Math.max(...string[shown.groups]));
  return { tiles, heading, nodes: [heading, grid] };
}

// Tiles are made anew only when the pack's shape changes.
function layOut(strings) {
  const shape = JSON.stringify([shown.key, strings.map((string) => string[shown.groups])]);
  if (shape === layout.shape) return;
  const count = strings.reduce((sum, string) => sum + string[shown.key].length, 0);
  layout = { shape, strings: strings.map((string) => buildString(string, count <= MAX_LARGE_TILES)) };
  pointedAt = null;
  const nothing = element("p", "blank muted", strings.length ? "No sensors" : "No data");
  byId("map").replaceChildren(...(count ? layout.strings.flatMap((string) => string.nodes) : [nothing]));
}

function scaleOf(strings) {
  const values = strings.flatMap((string) => string[shown.key]).filter(known).sort((a, b) => a - b);
  const [lowest, median, highest] = [values[0], values[values.length >> 1], values.at(-1)];
  return { lowest, median, highest, reach: Math.max(shown.reach / shown.factor, highest - median, median - lowest) };
}

function paintString(string, tiles, scale, unmarked) {
  const balancing = new Set(shown.noun === "Cell" ? string.balancing : []);
  const faulty = new Set(latest.state.faults.filter((fault) => fault.string === string.name)
    .map((fault) => fault[shown.noun.toLowerCase()]));
  string[shown.key].forEach((value, i) => {
    const heat = known(value) ? (value - scale.median) / scale.reach : 0;
    // Of several that are equal, only the first is marked.
    const extreme = ["highest", "lowest"].find((name) => value === scale[name] && unmarked.delete(name));
    const marks = [extreme, balancing.has(i + 1) && "balancing", faulty.has(i + 1) && "faulty",
      !known(value) && "unknown"].filter(Boolean);
    tiles[i].className = ["tile", heat < 0 ? "below" : "above", ...marks].join(" ");
    tiles[i].style.setProperty("--heat", Math.abs(heat).toFixed(2));
    tiles[i].lastChild.textContent = inWords(value, "");
    tiles[i].title = [`${shown.noun} ${i + 1} of ${string.name}: ${inWords(value)}`, ...marks].join(", ");
  });
}

function stringHeading(string) {
  const figures = [quantity(string.voltage_v, 2, "V"), quantity(string.current_a, 1, "A"),
    quantity(string.soc_pct, 0, "%")];
  return [element("span", "", string.name), element("span", `pill ${stateTone(string.state)}`, string.state),
    element("span", "muted", figures.join(" · "))];
}

function showSummary(state) {
  const extreme = (label, stem) => [label, quantity(state[`${stem}_v`], 3, "V"), known(state[`${stem}_v`]) &&
    `cell ${state[`${stem}_number`]}${state.strings.length > 1 ? ` of ${state[`${stem}_string`]}` : ""}`];
  fillFacts("cell-facts", [
    extreme("Lowest", "cell_min"),
    extreme("Highest", "cell_max"),
    ["Spread", quantity(known(state.cell_spread_v) ? 1000 * state.cell_spread_v : null, 0, "mV"),
      state.cells_balancing > 0 && `balancing ${state.cells_balancing}`],
    ["Temperature", known(state.temperature_max_c)
      ? `${quantity(state.temperature_min_c, 1)} to ${quantity(state.temperature_max_c, 1, "°C")}` : UNKNOWN],
  ]);
}

function showReadout() {
  byId("readout").textContent = pointedAt?.title ?? "";
}

export function showCells(reading) {
  latest = reading;
  const strings = reading.cells?.strings ?? [];
  const scale = scaleOf(strings);
  const unmarked = new Set(scale.highest > scale.lowest ? ["highest", "lowest"] : []);
  showSummary(reading.state ?? {});
  layOut(strings);
  strings.forEach((string, i) => {
    const summary = strings.length > 1 && reading.state.strings[i];
    fill(layout.strings[i].heading, summary ? stringHeading(summary) : []);
    paintString(string, layout.strings[i].tiles, scale, unmarked);
  });
  byId("scale-low").textContent = inWords(scale.median - scale.reach);
  byId("scale-high").textContent = inWords(scale.median + scale.reach);
  showReadout();
}

offerChoice("quantities", QUANTITIES.map(({ label }) => label), (index) => {
  shown = QUANTITIES[index];
  showCells(latest);
});
byId("map").addEventListener("pointerover", (event) => {
  pointedAt = event.target.closest(".tile") ?? pointedAt;
  showReadout();
});
