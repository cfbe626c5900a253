// The three pictures. Each takes a canvas and its part of the state that the server sent.
const style = getComputedStyle(document.documentElement);
export const colour = name => style.getPropertyValue(`--${name}`).trim();
export const phaseColour = degrees => {
  const turn = degrees * Math.PI / 180;  // lightness varies too, so that states differ without their hue
  return `oklch(${0.63 + 0.17 * Math.cos(turn) + 0.07 * Math.sin(turn)} 0.12 ${75 + degrees})`;
};

function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d"), em = parseFloat(getComputedStyle(canvas).fontSize);
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `${0.82 * em}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle", lineCap: "round" });
  return { pen, width, height, em };
}

function line(pen, points, stroke, width, dash = []) {
  pen.beginPath();
  points.forEach(point => pen.lineTo(...point));
  Object.assign(pen, { strokeStyle: stroke, lineWidth: width });
  pen.setLineDash(dash);
  pen.stroke();
}

function label(pen, text, x, y, fill = colour("dim"), size = null) {
  pen.save();
  Object.assign(pen, { fillStyle: fill, font: size ? `bold ${size}px system-ui, sans-serif` : pen.font });
  pen.fillText(text, x, y);
  pen.restore();
}

function cross(pen, [x, y], size, stroke) {
  line(pen, [[x - size, y], [x + size, y]], stroke, 2.5);
  line(pen, [[x, y - size], [x, y + size]], stroke, 2.5);
}

function area(pen, points, stroke) {
  line(pen, points, stroke, 1.5);
  pen.fillStyle = stroke.slice(0, 7) + "1c";
  pen.fill();
}

function dot(pen, point, radius, fill = colour("good")) {
  pen.beginPath();
  pen.arc(...point, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: fill, strokeStyle: colour("page"), lineWidth: 1.5 });
  pen.setLineDash([]);
  pen.fill();
  pen.stroke();
}

// The view only ever grows, so that it does not jump from cycle to cycle.
const seen = { name: null, low: [], high: [], trails: [] };

export function drawRoom(canvas, state) {
  const { pen, width, height, em } = prepare(canvas);
  if (seen.name !== state.name) Object.assign(seen, { name: state.name, low: [Infinity, Infinity], high: [-Infinity, -Infinity], trails: [] });
  const places = state.users.flatMap(user => [user.refined?.at ?? user.angle?.at, user.stated, user.true]).filter(Boolean);
  const shown = [state.station.at, ...state.surface.ends, ...places, ...state.avoided, ...state.regions.flat()];
  for (const axis of [0, 1]) {
    seen.low[axis] = Math.min(seen.low[axis], ...shown.map(point => point[axis]));
    seen.high[axis] = Math.max(seen.high[axis], ...shown.map(point => point[axis]));
  }
  const span = axis => Math.max(seen.high[axis] - seen.low[axis], 1), middle = axis => (seen.high[axis] + seen.low[axis]) / 2;
  const scale = Math.min((width - 10 * em) / span(0), (height - 5.5 * em) / span(1));
  const at = ([x, y]) => [width / 2 + em + (x - middle(0)) * scale, height / 2 - em / 2 - (y - middle(1)) * scale];

  const step = [0.5, 1, 2, 5, 10, 20, 50, 100, 1e3, 1e4].find(metres => metres * scale > 3 * em) ?? 1e5;
  for (let n = -20; n <= 20; n++) {
    const values = [0, 1].map(axis => (Math.round(middle(axis) / step) + n) * step), [x, y] = at(values);
    if (x > 2 * em && x < width - 3.5 * em) label(pen, values[0], x, height - em / 2);
    if (x > 2 * em) line(pen, [[x, 0], [x, height - 1.3 * em]], colour("line"), 1);
    if (y > 1.5 * em && y < height - 1.5 * em) label(pen, values[1], 0.8 * em, y);
    if (y < height - 1.3 * em) line(pen, [[2 * em, y], [width, y]], colour("line"), 1);
  }
  label(pen, state.labels[0], width - 1.2 * em, height - em / 2);
  label(pen, state.labels[1], 1.1 * em, em / 2);

  for (const region of new Map(state.regions.map(each => [String(each), each])).values()) {
    const [[left, bottom], [right, top]] = region.map(at);
    pen.fillStyle = "#ffffff0d";
    pen.fillRect(left, top, right - left, bottom - top);
  }
  state.users.forEach((user, n) => {
    const trail = seen.trails[n] ??= [];
    if (user.true && String(trail.at(-1)) !== String(user.true)) seen.trails[n] = [...trail.slice(-24), user.true];
    drawUser(pen, em, at, state, user, seen.trails[n]);
  });
  state.avoided.forEach(place => label(pen, "⊘", ...at(place), colour("bad"), 1.3 * em));
  for (const [panel, stroke] of [[state.station, colour("text")], [state.surface, colour("surface")]]) {
    const [x, y] = at(panel.at), [right, up] = panel.facing;
    line(pen, panel.ends.map(at), stroke, 0.55 * em);
    dot(pen, [x, y], 0.3 * em, stroke);
    line(pen, [[x, y], [x + right * 1.1 * em, y - up * 1.1 * em]], stroke, 2);
    const lowest = Math.max(...panel.ends.map(end => at(end)[1]));
    label(pen, panel.name, x, up < -0.5 ? y - 1.2 * em : lowest + 1.2 * em, stroke);
  }
}

function drawUser(pen, em, at, state, user, trail) {
  const place = user.refined?.at ?? user.stated ?? user.angle?.at ?? user.true, several = state.users.length > 1;
  if (place && !user.avoid && !user.silent) line(pen, [state.station.at, state.surface.at, place].map(at), colour("surface") + "70", 2);
  if (user.angle) {
    line(pen, [at(state.station.at), at(user.angle.at)], colour("estimate") + "60", 1.5, [4, 6]);
    if (!(several && user.refined)) area(pen, user.angle.outline.map(at), colour("estimate") + (user.refined ? "70" : ""));
    cross(pen, at(user.angle.at), 0.5 * em, colour("estimate"));
  }
  if (user.stated) label(pen, "◇", ...at(user.stated), colour("text"), 1.2 * em);
  if (user.refined) area(pen, user.refined.outline.map(at), colour("found"));
  if (user.true) {
    line(pen, trail.map(at), colour("good") + "60", 2);
    dot(pen, at(user.true), 0.42 * em);
  }
  if (user.refined) label(pen, "✕", ...at(user.refined.at), colour("found"), 1.1 * em);
  if (place && several) {
    const [x, y] = at(place);
    label(pen, user.name, x, y - 1.2 * em, colour(user.silent || user.avoid ? "bad" : "text"));
  }
}

const HEAT = [[12, 16, 22], [30, 34, 78], [92, 42, 122], [196, 70, 108], [250, 150, 88], [252, 236, 170]];

function heat(level) {
  const position = level / 256 * (HEAT.length - 1), below = Math.floor(position);
  return [...HEAT[below].map((part, n) => part + (HEAT[below + 1][n] - part) * (position - below)), 255];
}

export function drawSpectrum(canvas, { levels, estimates, truths }) {
  const { pen, width, height, em } = prepare(canvas), rows = levels.length, columns = levels[0].length;
  const image = new OffscreenCanvas(columns, rows), half = columns > rows ? 180 : 90;
  image.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(levels.flat().flatMap(heat)), columns), 0, 0);
  const left = 2.4 * em, across = width - left, down = height - 1.3 * em;
  pen.drawImage(image, 0.5, 0.5, columns - 1, rows - 1, left, 0, across, down);
  const at = ([azimuth, elevation]) => [left + (azimuth + half) / (2 * half) * across, (90 - elevation) / 180 * down];
  for (const degrees of [-60, -30, 0, 30, 60]) {
    const azimuth = degrees * half / 90, [x, y] = at([azimuth, degrees]);
    line(pen, [[x, 0], [x, down]], "#ffffff18", 1);
    line(pen, [[left, y], [width, y]], "#ffffff18", 1);
    label(pen, `${azimuth}°`, x, height - em / 2);
    label(pen, `${degrees}°`, em, y);
  }
  truths.forEach(bearing => dot(pen, at(bearing), 0.33 * em));
  estimates.forEach(bearing => cross(pen, at(bearing), 0.55 * em, "#0a6fc2"));
}

export function drawPattern(canvas, state) {
  const { pen, width, height } = prepare(canvas), rows = state.states.length, columns = state.states[0].length;
  const pitch = Math.min(width / columns, height / rows), gap = pitch > 6 ? 1 : 0;
  const left = (width - pitch * columns) / 2, top = (height - pitch * rows) / 2, colours = state.state_phases_deg.map(phaseColour);
  state.states.forEach((states, row) => states.forEach((each, column) => {
    pen.fillStyle = colours[each];
    pen.fillRect(left + column * pitch, top + row * pitch, pitch - gap, pitch - gap);
  }));
}
