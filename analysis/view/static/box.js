// The box around the swarm: its three far walls, with a grid and labelled axes.

import { INK, RULE, number, roundUp, segment, stroke, unitFor, write } from "./canvas.js";

const AXES = ["radial x", "along-track y", "cross-track z"];

/** The box on round numbers that holds these rows of six. */
export function boxAround(...tables) {
  const [low, high] = [[Infinity, Infinity, Infinity], [-Infinity, -Infinity, -Infinity]];
  for (const table of tables) {
    for (let at = 0; at < table.length; at += 6) {
      for (let k = 0; k < 3; k++) {
        low[k] = Math.min(low[k], table[at + k]);
        high[k] = Math.max(high[k], table[at + k]);
      }
    }
  }
  const step = roundUp(Math.max(...high.map((edge, k) => edge - low[k]), 0.5) / 10);
  return {
    step,
    low: low.map((edge) => Math.floor(edge / step - 0.2) * step),
    high: high.map((edge) => Math.ceil(edge / step + 0.2) * step),
  };
}

export function drawBox(pen, camera, { low, high, step }) {
  const { toward } = camera;
  const far = toward.map((part, k) => (part > 0 ? low : high)[k]);
  const near = toward.map((part, k) => (part > 0 ? high : low)[k]);
  const ticks = (k) => Array.from({ length: Math.round((high[k] - low[k]) / step) + 1 }, (_, i) => low[k] + i * step);
  const at = (corner, k, value) => camera.project(...corner.with(k, value));

  stroke(pen, RULE, 1, () => {
    for (const [along, across] of [[0, 1], [0, 2], [1, 0], [1, 2], [2, 0], [2, 1]]) {
      for (const tick of ticks(across)) {
        const corner = far.with(across, tick);
        segment(pen, at(corner, along, low[along]), at(corner, along, high[along]));
      }
    }
  });

  const [size, unit] = unitFor(step, "m");
  const side = at(far, 1, near[1])[0] > at(far, 2, near[2])[0] ? 1 : 2;
  // Each axis runs along an outer edge, and its labels continue the grid lines that cross it.
  [side, 2, 1].forEach((outward, k) => {
    const edge = far.with(outward, near[outward]);
    const [start, end] = [at(edge, k, low[k]), at(edge, k, high[k])];
    const length = Math.hypot(end[0] - start[0], end[1] - start[1]);
    if (length < 25) return;
    stroke(pen, "#aab2c0", 1, () => segment(pen, start, end));
    const [from, to] = [camera.project(...far), camera.project(...edge)];
    let normal = [(start[1] - end[1]) / length, (end[0] - start[0]) / length];
    if (normal[0] * (to[0] - from[0]) + normal[1] * (to[1] - from[1]) < 0) normal = normal.map((part) => -part);
    const aside = ([x, y], pixels) => [x + normal[0] * pixels, y + normal[1] * pixels];
    const every = Math.ceil((k ? 34 : 16) * (ticks(k).length - 1) / length);
    for (const tick of ticks(k)) {
      const count = Math.round(tick / step), onCorner = k < 2 && Math.abs(tick - (k ? near : far)[k]) < step / 2;
      if (count % every === 0 && !onCorner) write(pen, number(count * step / size, 6), ...aside(at(edge, k, tick), 17));
    }
    pen.save();
    pen.translate(...aside([(start[0] + end[0]) / 2, (start[1] + end[1]) / 2], 44));
    pen.rotate(k ? Math.atan((end[1] - start[1]) / (end[0] - start[0])) : -Math.PI / 2);
    pen.font = "12px system-ui, sans-serif";
    write(pen, `${AXES[k]} (${unit})`, 0, 0, "center", INK);
    pen.restore();
  });
}
