// The header, faults, charge, power, limits and events. Without a state, each of them shows as unknown.
import {
  byId, codeInWords, dayAndTime, duration, element, fill, fillFacts, known, quantity, scaled, sentence, UNKNOWN,
} from "./common.js";

const IDLE_BELOW_A = 0.05;
const LOW_CHARGE_PCT = 15;
const FAULTS_SHOWN = 4;

export const stateTone = (state) => ({ connected: "good", monitoring: "good", fault: "trip" })[state] ?? "";

let showsAllFaults = false;
let lastTime = null;

byId("notices").addEventListener("click", (event) => {
  if (event.target.matches("button")) showsAllFaults = !showsAllFaults;
});

function showHeader(state) {
  if (state) {
    byId("name").textContent = state.name;
    byId("simulated").hidden = !state.simulated;
    lastTime = state.time;
  }
  byId("updated").textContent = lastTime ? `${state ? "Updated" : "Last heard"} ${dayAndTime(lastTime)}` : "";
  byId("state").textContent = state?.state ?? "no data";
  byId("state").className = `pill ${state ? stateTone(state.state) : "lost"}`;
  document.title = [byId("name").textContent + (byId("simulated").hidden ? "" : " (simulated)"),
    byId("state").textContent].join(" · ");
}

const notice = (tone, title, text) =>
  element("p", `notice ${tone}`, element("strong", "", title), element("span", "", text));

function faultNotice(fault) {
  const kind = fault.latched ? "Latched trip" : sentence(fault.level);
  return notice(fault.level, `${kind} · ${codeInWords(fault.code)}`, sentence(fault.message));
}

function showNotices({ state, problem }) {
  const faults = state?.faults ?? [];
  const notices = faults.slice(0, showsAllFaults ? Infinity : FAULTS_SHOWN).map(faultNotice);
  if (faults.length > FAULTS_SHOWN)
    notices.push(element("button", "", showsAllFaults ? "Show fewer" : `Show all ${faults.length} faults`));
  if (!state)
    notices.push(notice("lost", "Data lost", `The state of the pack is unknown: ${problem}.`));
  else if (!state.valid)
    notices.unshift(notice("lost", "Readings lost", "Some cells have no fresh reading. A dash is an unknown value."));
  fill(byId("notices"), notices);
}

function showCharge(state) {
  byId("soc").textContent = quantity(state.soc_pct, 0, "%");
  byId("uncertainty").textContent =
    known(state.soc_uncertainty_pct) ? `± ${Math.ceil(state.soc_uncertainty_pct)}` : "";
  byId("arc").style.strokeDasharray = `${state.soc_pct ?? 0} 100`;
  byId("arc").style.visibility = state.soc_pct > 0 ? "visible" : "hidden";
  byId("arc").classList.toggle("low", state.soc_pct < LOW_CHARGE_PCT);
  fillFacts("charge-facts", [
    ["Left", scaled(state.remaining_wh, "Wh")],
    state.current_a > IDLE_BELOW_A ? ["Full in", duration(state.time_to_full_s)]
      : ["Empty in", duration(state.time_to_empty_s)],
    ["Health", state.valid && !known(state.soh_pct) ? "not learned" : quantity(state.soh_pct, 0, "%")],
    ["Cycles", quantity(state.cycles, 1)],
  ]);
}

function showPower(state) {
  const direction = Math.abs(state.current_a) < IDLE_BELOW_A ? "idle"
    : state.current_a > 0 ? "charging" : "discharging";
  byId("power").textContent = scaled(state.power_w, "W");
  byId("direction").hidden = !known(state.current_a);
  byId("direction").textContent = byId("direction").hidden ? "" : direction;
  byId("direction").className = `pill ${direction}`;
  fillFacts("power-facts", [
    ["Voltage", quantity(state.voltage_v, 2, "V")],
    ["Current", quantity(state.current_a, 1, "A")],
    ["Charged", scaled(state.energy_in_wh, "Wh")],
    ["Discharged", scaled(state.energy_out_wh, "Wh")],
  ]);
}

function showLimits(state) {
  const row = (label, stem, decimals, unit) => {
    const limit = state[`${stem}_${unit.toLowerCase()}`];
    return [label, quantity(limit, decimals, unit), sentence(state[`${stem}_reason`] ?? ""), limit === 0 && "trip"];
  };
  fillFacts("limits", [
    row("Charge voltage", "charge_voltage_limit", 2, "V"),
    row("Charge current", "charge_current_limit", 1, "A"),
    row("Discharge current", "discharge_current_limit", 1, "A"),
  ]);
}

function showEvents(events) {
  const rows = [...events ?? []].reverse().map((event) => element("li", event.level,
    element("time", "muted", dayAndTime(event.time)), element("span", "", event.message)));
  fill(byId("events"), rows.length ? rows : [element("li", "muted", events ? "None yet." : "Unknown.")]);
}

export function showOverview(reading) {
  showHeader(reading.state);
  showNotices(reading);
  for (const show of [showCharge, showPower, showLimits]) show(reading.state ?? {});
  showEvents(reading.events);
}
