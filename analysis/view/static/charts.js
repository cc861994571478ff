// The charts beside the swarm.

import { INK, RED, RULE, begin, measure, number, roundUp, segment, stroke, unitFor, write } from "./canvas.js";

const LEFT = 54, RIGHT = 14, TOP = 9, BOTTOM = 28, MOST_DECADES = 9;

/** `lines` have a colour and a value for each time. Faults are shaded, and the cursor marks now. */
export function drawChart(canvas, { times, lines, unit, logarithmic, faults, end, now }) {
  const { pen, width, height } = begin(canvas);
  const x = (time) => LEFT + (width - LEFT - RIGHT) * Math.min(time / end, 1);
  const { ticks, share } = (logarithmic ? decades : fromZero)(lines);
  const y = (value) => height - BOTTOM - (height - TOP - BOTTOM) * Math.max(0, Math.min(1, share(value)));

  pen.fillStyle = `${RED}1c`;
  for (const { from, to } of faults) pen.fillRect(x(from), TOP, Math.max(x(Math.min(to, times.at(-1))) - x(from), 1), height - TOP - BOTTOM);
  const every = Math.ceil(15 * (ticks.length - 1) / (height - TOP - BOTTOM));
  ticks.forEach((tick, index) => {
    stroke(pen, RULE, 1, () => segment(pen, [LEFT, y(tick)], [width - RIGHT, y(tick)]));
    if (index % every === 0) write(pen, measure(tick, unit), LEFT - 5, y(tick), "right");
  });
  const [size, name] = end > 36000 ? [3600, "h"] : end > 600 ? [60, "min"] : [1, "s"];
  const step = roundUp(end / size / 7);
  for (let tick = 0; tick <= end / size; tick += step) write(pen, number(tick), x(tick * size), height - 19);
  write(pen, `time (${name})`, (LEFT + width - RIGHT) / 2, height - 6);

  const stride = Math.ceil(times.length / (2 * width));
  for (const { colour, values } of lines) {
    stroke(pen, colour, 1.3, () => {
      for (let at = 0, joined = false; at < times.length; at += stride) {
        const known = values[at] != null && !(logarithmic && values[at] === 0);
        if (known) pen[joined ? "lineTo" : "moveTo"](x(times[at]), y(values[at]));
        joined = known;
      }
    });
  }
  stroke(pen, INK, 1, () => segment(pen, [x(now), TOP], [x(now), height - BOTTOM]));
}

function extent(lines) {
  let [least, most] = [Infinity, 0];
  for (const { values } of lines) {
    for (const value of values) if (value > 0) [least, most] = [Math.min(least, value), Math.max(most, value)];
  }
  return most ? [least, most] : [1, 1];
}

function decades(lines) {
  const [least, most] = extent(lines).map(Math.log10), top = Math.floor(most) + 1;
  const bottom = Math.max(Math.floor(least), top - MOST_DECADES);
  return {
    ticks: Array.from({ length: top - bottom + 1 }, (_, index) => 10 ** (bottom + index)),
    share: (value) => (Math.log10(value) - bottom) / (top - bottom),
  };
}

function fromZero(lines) {
  const most = extent(lines)[1], step = roundUp(most / 4), count = Math.ceil(most / step);
  return { ticks: Array.from({ length: count + 1 }, (_, index) => index * step), share: (value) => value / (count * step) };
}

/** Rows of position (m), field (nT) and sigma, seen along the radial axis. */
export function drawField(canvas, table) {
  const { pen, width, height } = begin(canvas);
  const rows = Array.from({ length: table.length / 7 }, (_, row) => table.subarray(7 * row, 7 * row + 7))
    .filter((row) => row.every(Number.isFinite)).slice(0, 2500);
  if (!rows.length) return write(pen, "no map yet", width / 2, height / 2);
  const reach = Math.max(...rows.flatMap((row) => [Math.abs(row[1]), Math.abs(row[2])]), 1e-9);
  const strengths = rows.map((row) => Math.hypot(row[3], row[4], row[5]));
  const [weakest, strongest] = [Math.min(...strengths), Math.max(...strengths, 1e-9)];
  const side = height - TOP - BOTTOM, cell = side / Math.sqrt(rows.length);
  const x = (y) => LEFT + side / 2 + (side - cell) / 2 * y / reach, y = (z) => TOP + side / 2 - (side - cell) / 2 * z / reach;
  const sigmas = rows.map((row) => row[6]), [surest, vaguest] = [Math.min(...sigmas), Math.max(...sigmas)];
  const shade = (share) => `hsl(222 35% ${95 - 30 * share}%)`;
  rows.forEach((row) => {
    const at = [x(row[1]), y(row[2])], arm = 0.48 * cell / strongest;
    pen.fillStyle = shade((vaguest - row[6]) / (vaguest - surest || 1));
    pen.fillRect(at[0] - cell / 2, at[1] - cell / 2, cell + 0.5, cell + 0.5);
    pen.fillStyle = INK;
    pen.fillRect(at[0] - 1, at[1] - 1, 2, 2);
    stroke(pen, INK, 1, () => segment(pen, at, [at[0] + arm * row[4], at[1] - arm * row[5]]));
  });
  const [size, unit] = unitFor(reach, "m");
  for (const tick of [-reach, 0, reach]) {
    write(pen, number(tick / size), x(tick), height - 19);
    write(pen, number(tick / size), LEFT - 5, y(tick), "right");
  }
  write(pen, `along-track y (${unit})`, x(0), height - 6);
  pen.save();
  pen.rotate(-Math.PI / 2);
  write(pen, `cross-track z (${unit})`, -y(0), 9);
  pen.restore();

  const left = LEFT + side + 18;
  [[1, surest], [0, vaguest]].forEach(([share, sigma], line) => {
    pen.fillStyle = shade(share);
    pen.fillRect(left, TOP + 17 * line, 13, 13);
    write(pen, `known within ${number(sigma, 2)} nT`, left + 18, TOP + 7 + 17 * line, "left");
  });
  const range = [...new Set([weakest, strongest].map((strength) => number(strength)))].join(" to ");
  [`Strength: ${range} nT`, "Strokes: its y and z"].forEach((note, line) => write(pen, note, left, TOP + 46 + 16 * line, "left"));
}
