// Asks for the latest cycle five times a second, and shows it. Text only ever goes in as text.
import { colour, drawPattern, drawRoom, drawSpectrum, phaseColour } from "./draw.js";

const byId = id => document.getElementById(id);
const say = (id, text) => { byId(id).textContent = text; };
const signed = (value, digits = 0) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);
const cycleMs = state => Object.values(state.timing_ms).reduce((sum, ms) => sum + ms, 0);
const make = (tag, textContent = "", className = "") => Object.assign(document.createElement(tag), { textContent, className });

function key(text, fill, sign = "■") {
  const entry = make("span"), mark = make("b", `${sign} `);
  mark.style.color = fill;
  entry.append(mark, text);
  return entry;
}

function row(name, share, value, more, className = "") {
  const bar = make("div", "", `bar ${className}`);
  bar.appendChild(make("i")).style.width = `${100 * Math.min(1, Math.max(0, share))}%`;
  return [make("span", name, className), bar, make("span", value, className), make("span", more, className)];
}

const STYLES = new Map([
  ["surface parked", { stroke: colour("surface"), width: 1.5 }],
  ["optimum (simulated)", { stroke: colour("dim"), width: 1, dash: [4, 4] }],
  ["open loop (predicted)", { stroke: colour("estimate"), width: 2 }],
]);
const PALETTE = [...["good", "estimate", "found", "surface", "bad", "text"].map(colour), "#d6e05a", "#8f93ff"];
const styleOf = (label, n) => ({ label, points: { show: false }, ...STYLES.get(label) ?? { stroke: PALETTE[n % PALETTE.length], width: 2.5 } });
const AXIS = { stroke: colour("dim"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
const charts = new Map();

// A chart is made anew when its curves change, as when a user is first heard.
function plot(id, series, columns, unit) {
  const holder = byId(id), labels = JSON.stringify(series.map(each => each.label));
  if (charts.get(id)?.labels !== labels) {
    charts.get(id)?.chart.destroy();
    const axes = [
      { ...AXIS, size: 24, gap: 0, incrs: [1, 2, 5, 10, 20, 50, 100, 200, 1e3, 1e4] },
      { ...AXIS, size: 68, values: (_, ticks) => ticks.map(tick => `${tick} ${unit}`) },
    ];
    const options = { width: 300, height: 150, legend: { show: false }, cursor: { show: false }, scales: { x: { time: false } } };
    charts.set(id, { labels, chart: new uPlot({ ...options, series: [{}, ...series], axes }, columns, holder) });
  }
  const { chart } = charts.get(id);
  chart.setSize({ width: holder.clientWidth, height: holder.clientHeight });
  chart.setData(columns);
}

function figure({ id, title, value, note }) {
  const entry = make("div");
  entry.append(make("dt", title), Object.assign(make("dd", value), { id }), make("dd", note, "note"));
  return entry;
}

function showFigures(state) {
  document.title = `${state.name} · irs-testbed`;
  say("name", state.name);
  say("carrier", `irs-testbed · ${+(state.carrier_hz / 1e9).toFixed(4)} GHz${state.listening ? " · listening through the surface" : ""}`);
  say("simulated", state.simulated);
  say("chart-title", state.chart);
  say("effort", state.effort);
  say("notes", state.notes.join(" "));
  byId("figures").replaceChildren(...[...state.figures, { id: "cycle", title: "Cycle", value: state.cycle }].map(figure));
  byId("simulated").hidden = !state.simulated;
  byId("users-card").hidden = !state.sharing;
  byId("spectrum-card").hidden = !state.spectrum;
  byId("channels-card").hidden = !state.channels.length;
  byId("readings-card").hidden = Boolean(state.spectrum) || !state.readings.length;
}

function showUsers([caption, heads, rows]) {
  const line = (tag, cells) => {
    const entry = make("tr");
    entry.append(...cells.map(cell => make(tag, cell)));
    return entry;
  };
  say("aim", caption);
  byId("users").replaceChildren(line("th", heads), ...rows.map(cells => line("td", cells)));
}

function showLists(state) {
  byId("channels").replaceChildren(...state.channels.flatMap(channel => row(
    `${channel.name}, antenna ${channel.antenna}`, 1 + channel.level_dbfs / 70,
    channel.clipped ? "CLIPPING" : `${signed(channel.level_dbfs)} dBFS`, `${signed(channel.phase_deg)}°`, channel.clipped ? "clipped" : "")));
  const stages = Object.entries(state.timing_ms), total = cycleMs(state);
  say("total", `${total.toFixed(0)} ms`);
  byId("timing").replaceChildren(...stages.flatMap(([stage, ms]) => row(stage, ms / total, ms.toFixed(1), "ms")));
  byId("warnings").replaceChildren(...state.warnings.map(warning => make("li", warning)));
  byId("health").replaceChildren(...Object.entries(state.health).map(
    ([name, verdict]) => make("li", `${name}: ${verdict}`, verdict === "ok" ? "" : "troubled")));
  const phases = state.state_phases_deg.length <= 8 ? state.state_phases_deg : [0, 90, 180, -90];
  byId("states").replaceChildren(...phases.map(degrees => key(`${(degrees + 360) % 360}°`, phaseColour(degrees))));
}

const MARKS = [
  ["angle", "by the array's angle", "estimate", "+"], ["refined", "by refinement", "found", "✕"],
  ["stated", "as stated", "text", "◇"], ["true", "simulated user", "good", "●"],
];

function showPictures(state) {
  const marks = MARKS.filter(([source]) => state.users.some(user => user[source]));
  if (state.avoided.length) marks.push(["avoided", "to avoid", "bad", "⊘"]);
  byId("marks").replaceChildren(...marks.map(([, text, name, sign]) => key(text, colour(name), sign)));
  const labels = [...new Set(state.history.flatMap(([, curves]) => Object.keys(curves)))], series = labels.map(styleOf);
  byId("curves").replaceChildren(...series.map(curve => key(curve.label, curve.stroke)));
  drawRoom(byId("room"), state);
  drawPattern(byId("pattern"), state);
  const columns = labels.map(label => state.history.map(([, curves]) => Object.hasOwn(curves, label) ? curves[label] : null));
  plot("chart", series, [state.history.map(([cycle]) => cycle), ...columns], "dB");
  if (state.spectrum) {
    drawSpectrum(byId("spectrum"), state.spectrum);
  } else if (state.readings.length) {
    const dots = { label: state.unit, stroke: colour("good"), paths: () => null, points: { show: true, fill: colour("good") } };
    plot("readings", [dots], [state.readings.map((_, n) => n + 1), state.readings], state.unit);
  }
}

function showLink(text) {
  document.body.classList.toggle("live", text === "live");
  say("link", text);
}

for (;;) {
  const state = await fetch("state", { signal: AbortSignal.timeout(3000) }).then(reply => reply.json()).catch(() => null);
  if (state?.history) {
    showFigures(state);
    if (state.sharing) showUsers(state.sharing);
    showLists(state);
    showPictures(state);
    showLink(state.age_s < 5 + 2 * cycleMs(state) / 1e3 ? "live" : `no new cycle for ${state.age_s.toFixed(0)} s`);
  } else {
    showLink(state ? "waiting for the first cycle" : "the run has stopped; reconnecting");
  }
  await new Promise(resume => setTimeout(resume, state ? 200 : 1000));
}
