// Asks for the latest cycle five times a second, and shows it. Text only ever goes in as text.
import { colour, drawPattern, drawRoom, drawSpectrum, phaseColour } from "./draw.js";

const byId = id => document.getElementById(id);
const say = (id, text) => { byId(id).textContent = text; };
const signed = (value, digits = 0) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);
const make = (tag, textContent = "", className = "") => Object.assign(document.createElement(tag), { textContent, className });

function key(text, fill) {
  const entry = make("span"), mark = make("b", "■ ");
  mark.style.color = fill;
  entry.append(mark, text);
  return entry;
}

function row(name, share, value, more, className = "") {
  const bar = make("div", "", `bar ${className}`);
  bar.appendChild(make("i")).style.width = `${100 * Math.min(1, Math.max(0, share))}%`;
  return [make("span", name, className), bar, make("span", value, className), make("span", more, className)];
}

const CURVES = [
  { label: "measured", stroke: colour("good"), width: 2.5 },
  { label: "surface parked", stroke: colour("surface"), width: 1.5 },
  { label: "optimum (simulated)", stroke: colour("dim"), width: 1, dash: [4, 4] },
  { label: "predicted", stroke: colour("estimate"), width: 2 },
];
const axis = { stroke: colour("dim"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
const chart = new uPlot({
  width: 300, height: 150, legend: { show: false }, cursor: { show: false }, scales: { x: { time: false } },
  series: [{}, ...CURVES.map(curve => ({ ...curve, points: { show: false } }))],
  axes: [{ ...axis, size: 24, gap: 0, incrs: [1, 2, 5, 10, 20, 50, 100, 200] }, { ...axis, size: 54, values: (_, ticks) => ticks.map(tick => `${tick} dB`) }],
}, [[], [], [], [], []], byId("chart"));

function showFigures(state) {
  const [, measured, parked, , predicted] = state.history.at(-1);
  document.title = `${state.name} · irs-testbed`;
  say("name", state.name);
  say("carrier", `irs-testbed · ${+(state.carrier_hz / 1e9).toFixed(4)} GHz`);
  say("snr-title", measured === null ? "SNR, predicted only" : "SNR at the user");
  say("snr", `${(measured ?? predicted).toFixed(1)} dB`);
  say("gain", measured === null || parked === null ? "–" : `${signed(measured - parked, 1)} dB`);
  say("bearing", state.bearing_deg.map(degrees => `${signed(degrees)}°`).join(", "));
  say("cycle", state.cycle);
  say("fit", `±${state.std_deg.toFixed(1)}°, fit ${state.fit.toFixed(2)}`);
  say("power", state.power ? `${state.power}, from ${state.probes} readings` : "no terminal");
  byId("truth-key").hidden = !state.true_user;
}

function showLists(state) {
  byId("channels").replaceChildren(...state.channels.flatMap(channel => row(
    `${channel.name}, antenna ${channel.antenna}`, 1 + channel.level_dbfs / 70,
    channel.clipped ? "CLIPPING" : `${signed(channel.level_dbfs)} dBFS`, `${signed(channel.phase_deg)}°`, channel.clipped ? "clipped" : "")));
  const stages = Object.entries(state.timing_ms), total = stages.reduce((sum, [, ms]) => sum + ms, 0);
  say("total", `${total.toFixed(0)} ms`);
  byId("timing").replaceChildren(...stages.flatMap(([stage, ms]) => row(stage, ms / total, ms.toFixed(1), "ms")));
  byId("warnings").replaceChildren(...state.warnings.map(warning => make("li", warning)));
  byId("health").replaceChildren(...Object.entries(state.health).map(
    ([name, verdict]) => make("li", `${name}: ${verdict}`, verdict === "ok" ? "" : "troubled")));
  const phases = state.state_phases_deg.length <= 8 ? state.state_phases_deg : [0, 90, 180, -90];
  byId("states").replaceChildren(...phases.map(degrees => key(`${(degrees + 360) % 360}°`, phaseColour(degrees))));
}

function showPictures(state) {
  drawRoom(byId("room"), state);
  drawSpectrum(byId("spectrum"), state);
  drawPattern(byId("pattern"), state);
  const columns = state.history[0].map((_, n) => state.history.map(moment => moment[n]));
  chart.setSize({ width: byId("chart").clientWidth, height: byId("chart").clientHeight });
  chart.setData(columns);
  const drawn = CURVES.filter((_, n) => columns[n + 1].some(value => value !== null));
  byId("curves").replaceChildren(...drawn.map(curve => key(curve.label, curve.stroke)));
}

function showLink(text) {
  document.body.classList.toggle("live", text === "live");
  say("link", text);
}

for (;;) {
  const state = await fetch("state", { signal: AbortSignal.timeout(3000) }).then(reply => reply.json()).catch(() => null);
  if (state?.history) {
    showFigures(state);
    showLists(state);
    showPictures(state);
    showLink(state.age_s < 5 ? "live" : `no new cycle for ${state.age_s.toFixed(0)} s`);
  } else {
    showLink(state ? "waiting for the first cycle" : "the run has stopped; reconnecting");
  }
  await new Promise(resume => setTimeout(resume, state ? 200 : 1000));
}
