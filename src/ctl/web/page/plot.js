// Line plots over time, as SVG. An unknown value breaks its line and is shaded.
import { element, known, quantity } from "./common.js";

const HEIGHT = 150;
const MARGIN = { top: 8, right: 8, bottom: 22, left: 48 };
const PIXELS_PER_TIME_TICK = 60;
const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400, 21600, 43200];

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9), count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

// Round ends that hold every value, at least `leastSpan` apart so that noise does not look like drama.
function valueAxis(values, { leastSpan, withZero, bounds = [-Infinity, Infinity] }) {
  let low = values.reduce((a, b) => Math.min(a, b), withZero ? 0 : Infinity);
  let high = values.reduce((a, b) => Math.max(a, b), withZero ? 0 : -Infinity);
  const padding = Math.max(0, leastSpan - (high - low)) / 2;
  [low, high] = [Math.max(low - padding, bounds[0]), Math.min(high + padding, bounds[1])];
  const rough = (high - low) / 4, magnitude = 10 ** Math.floor(Math.log10(rough));
  const step = magnitude * [1, 2, 5, 10].find((factor) => factor * magnitude >= rough);
  return { low: Math.floor(low / step) * step, high: Math.ceil(high / step) * step, step };
}

function valueLabel(value, step) {
  if (step >= 1000 && value) return `${quantity(value / 1000, 0)}k`;
  return quantity(value, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
}

function timeLabel(seconds, step) {
  const [size, unit] = step >= 3600 ? [3600, "h"] : step >= 60 ? [60, "min"] : [1, "s"];
  return quantity(seconds / size, 0, unit);
}

// The first and last index of each stretch of values that pass the test.
function stretches(values, test) {
  const found = [];
  values.forEach((value, i) => {
    if (!test(value)) return;
    if (found.at(-1)?.[1] === i - 1) found.at(-1)[1] = i;
    else found.push([i, i]);
  });
  return found;
}

export class Plot {
  // `lines` holds a `key`, a `tone` and perhaps a `label` for figures and a `legend` each.
  // `zeroLabel` names the time 0.
  constructor(options) {
    this.options = options;
    this.figures = element("span", "figures");
    this.svg = shape("svg", { height: HEIGHT, role: "img", "aria-label": options.title });
    const title = element("span", "", options.title, element("span", "muted", ` ${options.unit}`));
    this.node = element("figure", "", element("figcaption", "", title, this.figures), this.svg);
    this.svg.addEventListener("pointermove", (event) => this.point(event.clientX));
    this.svg.addEventListener("pointerdown", (event) => this.point(event.clientX));
    this.svg.addEventListener("pointerleave", () => this.point(null));
    new ResizeObserver(() => this.draw()).observe(this.svg);
    this.show(null);
  }

  // `data` has the arrays `time_s` and one for each line's key; null if there is nothing to show.
  show(data, from = data?.time_s[0], to = data?.time_s.at(-1)) {
    Object.assign(this, { data, from, to: Math.max(to, from + 1) });
    this.draw();
  }

  point(clientX) {
    this.pointerX = clientX === null ? null : clientX - this.svg.getBoundingClientRect().left;
    this.draw();
  }

  draw() {
    const { lines } = this.options;
    const width = this.svg.getBoundingClientRect().width;
    const values = lines.flatMap(({ key }) => this.data?.[key] ?? []).filter(known);
    if (!values.length || width <= MARGIN.left + MARGIN.right) {
      this.figures.replaceChildren();
      this.svg.replaceChildren(shape("rect", { class: "gap", width: "100%", height: HEIGHT, rx: 8 }),
        shape("text", { x: "50%", y: HEIGHT / 2, class: "middle" }, "No data"));
      return;
    }
    const axis = valueAxis(values, this.options);
    this.right = width - MARGIN.right;
    this.bottom = HEIGHT - MARGIN.bottom;
    this.x = (time) => MARGIN.left + (time - this.from) / (this.to - this.from) * (this.right - MARGIN.left);
    this.y = (value) => this.bottom - (value - axis.low) / (axis.high - axis.low) * (this.bottom - MARGIN.top);
    this.svg.replaceChildren(...this.gaps(), ...this.grid(axis), ...this.timeTicks(),
      ...lines.flatMap((line) => this.curve(line)), ...this.cursor());
  }

  upright(time, className) {
    return shape("path", { class: className, d: `M${this.x(time)} ${MARGIN.top}V${this.bottom}` });
  }

  grid({ low, high, step }) {
    return multiples(step, low, high).flatMap((value) => [
      shape("path", { class: "grid", d: `M${MARGIN.left} ${this.y(value)}H${this.right}` }),
      shape("text", { x: MARGIN.left - 6, y: this.y(value) + 4, class: "end" }, valueLabel(value, step)),
    ]);
  }

  timeTicks() {
    const rough = (this.to - this.from) * PIXELS_PER_TIME_TICK / (this.right - MARGIN.left);
    const step = TIME_STEPS_S.find((seconds) => seconds >= rough) ?? rough;
    return multiples(step, this.from, this.to).map((time) => shape("text", {
      x: this.x(time), y: HEIGHT - 4, class: this.x(time) > this.right - 12 ? "end" : "middle",
    }, time ? timeLabel(time, step) : this.options.zeroLabel));
  }

  gaps() {
    const times = this.data.time_s;
    return stretches(this.data[this.options.lines[0].key], (value) => !known(value)).map(([first, last]) => {
      const left = this.x(times[first - 1] ?? times[first]), right = this.x(times[last + 1] ?? times[last]);
      return shape("rect", { class: "gap", x: left, y: MARGIN.top, width: right - left,
        height: this.bottom - MARGIN.top });
    });
  }

  curve({ key, tone }) {
    const times = this.data.time_s, values = this.data[key];
    return stretches(values, known).flatMap(([first, last]) => {
      const points = values.slice(first, last + 1)
        .map((value, i) => [this.x(times[first + i]).toFixed(1), this.y(value).toFixed(1)]);
      const moves = points.map(([x, y], i) => (!i ? `M${x} ${y}` : this.options.inSteps ? `H${x}V${y}` : `L${x} ${y}`));
      // "h0" makes a dot of a lone point.
      const d = `${moves.join("")}h0`;
      const line = shape("path", { class: `line ${tone}`, d });
      if (!this.options.withZero || key !== this.options.lines[0].key) return [line];
      return [shape("path", { class: `area ${tone}`, d: `${d}V${this.y(0)}H${this.x(times[first])}Z` }), line];
    });
  }

  // The caption gives the values under the pointer, or else those at a marked time 0. A trend's last point is
  // not given unasked, since it could pass for the present.
  cursor() {
    const { lines, decimals, marksZero } = this.options, times = this.data.time_s;
    const isPointing = known(this.pointerX);
    const distance = (i) => Math.abs(this.x(times[i]) - (isPointing ? this.pointerX : this.x(0)));
    const index = times.reduce((best, _, i) => (distance(i) < distance(best) ? i : best), 0);
    this.figures.replaceChildren(...lines.map(({ key, tone, label, legend }) =>
      element("span", tone, isPointing || marksZero ? `${label ?? ""} ${quantity(this.data[key][index], decimals)}`
        : legend ?? "")));
    return [marksZero && this.upright(0, "zero"), isPointing && this.upright(times[index], "cursor")].filter(Boolean);
  }
}

const extremes = (stem, unit) => [
  { key: `${stem}_min_${unit}`, tone: "cool", label: "▼", legend: "lowest" },
  { key: `${stem}_max_${unit}`, tone: "warm", label: "▲", legend: "highest" },
];

// The plots that both the trends and a black box have.
export const CELL_PLOT = { title: "Cells", unit: "V", decimals: 3, leastSpan: 0.02, lines: extremes("cell", "v") };
export const TEMPERATURE_PLOT =
  { title: "Temperature", unit: "°C", decimals: 1, leastSpan: 3, lines: extremes("temperature", "c") };
