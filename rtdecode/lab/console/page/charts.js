// The drawings. Names go in as text nodes, never as markup.

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const line = (kind, points) =>
  shape("path", { class: kind, d: "M" + points.map((p) => p.map((v) => v.toFixed(3))).join("L") });

const label = (x, y, text, anchor, kind = "") =>
  shape("text", { x, y, class: kind, "text-anchor": anchor, "dominant-baseline": "middle" }, text);

const shortened = (text, most) =>
  [...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text;

function levels(state) {
  if (!state.words.charts_evidence) return { low: 0, high: 1, ticks: [0, 0.5, 1] };
  const peak = Math.max(4, ...state.lines.flatMap((run) => run.pieces.flat().map((p) => p[1])));
  const decade = 10 ** Math.floor(Math.log10(peak / 2));
  const step = [1, 2, 5, 10].map((n) => n * decade).find((size) => 2 * size >= peak);
  return { low: -2 * step, high: 2 * step, ticks: [-2, -1, 0, 1, 2].map((n) => n * step) };
}

// Return five or six round numbers of seconds from first to last.
function roundTimes(first, last) {
  const step = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800].find((size) => 6 * size >= last - first - 1e-6) ?? 3600;
  const times = [];
  for (let time = Math.ceil(first / step - 1e-6) * step; time <= last + 1e-6; time += step) times.push(time + 0);
  return times;
}

export function drawCalibration(svg, { looks, target, planned }) {
  const { width, height } = svg.getBoundingClientRect();
  const em = parseFloat(getComputedStyle(svg).fontSize);
  const [left, right, top, bottom] = [3.2 * em, width - 0.8 * em, em, height - 1.5 * em];
  const last = Math.max(60, 1.25 * (looks.at(-1)?.seconds ?? 0));
  const longest = Math.min(last, Math.max(planned ?? last, looks.at(-1)?.seconds ?? 0));
  const x = (seconds) => left + (seconds / longest) * (right - left);
  const y = (share) => bottom - share * (bottom - top);
  const parts = [];
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    parts.push(line("rule", [[left, y(share)], [right, y(share)]]));
    parts.push(label(left - 6, y(share), `${100 * share}%`, "end"));
  }
  for (const time of roundTimes(0, longest)) {
    parts.push(label(x(time), bottom + em, `${time} s`, x(time) > right - 2 * em ? "end" : "middle"));
  }
  for (const [name, share, kind] of [["target", target, "rank1"], ["chance", looks[0]?.chance, "rank2"]]) {
    if (!share) continue;
    parts.push(line(kind, [[left, y(share)], [right, y(share)]]));
    parts.push(label(left + 6, y(share) - 0.7 * em, name, "start", "label"));
  }
  const points = looks.map((look) => [x(look.seconds), y(look.accuracy)]);
  if (points.length) parts.push(line("rank0", points));
  parts.push(...points.map(([cx, cy]) => shape("circle", { class: "look", cx, cy, r: 0.3 * em })));
  svg.replaceChildren(...parts);
}

export function drawEvidence(svg, state) {
  const { width, height } = svg.getBoundingClientRect();
  const em = parseFloat(getComputedStyle(svg).fontSize);
  const [left, right, top, bottom] = [3.2 * em, width - 0.5 * em, 4.2 * em, height - 1.5 * em];
  const [first, last] = state.span, { low, high, ticks } = levels(state);
  const x = (time) => left + (Math.max(time - first, 0) / (last - first)) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const parts = [];
  for (const tick of ticks) {
    parts.push(line("rule", [[left, y(tick)], [right, y(tick)]]));
    parts.push(label(left - 6, y(tick), high === 1 ? `${100 * tick}%` : tick, "end"));
  }
  for (const time of roundTimes(first - state.origin, last - state.origin)) {
    const at = x(state.origin + time);
    parts.push(label(at, bottom + em, `${time} s`, at > right - 2 * em ? "end" : "middle"));
  }
  for (const mark of state.marks) {
    const at = x(mark.time);
    if (mark.kind === "onset") {
      parts.push(line("onset", [[at, top], [at, bottom]]));
      const room = Math.floor((right - at) / (0.55 * em)) - 5;
      if (mark.cue && room > 3) parts.push(label(at + 4, y(0.5) - 0.7 * em, `cue ${shortened(mark.cue, Math.min(room, 10))}`, "start", "label"));
    } else if (mark.kind === "gap") {
      const end = Math.max(x(mark.time + mark.duration), at + 5);
      for (let v = top; v < bottom - 8; v += 8) parts.push(line("gap", [[at, v + 8], [end, v]]));
    } else {
      parts.push(label(at, top - 0.6 * em, mark.kind === "note" ? "✎" : "◆", "middle", "mark"));
    }
  }
  const nColumns = state.lines.filter((run) => run.rank !== null).length > 4 ? 3 : 2;
  const columnWidth = (right - left) / nColumns;
  for (const run of state.lines.toSorted((a, b) => (b.rank ?? 9) - (a.rank ?? 9))) {
    const kind = run.rank === null ? "past" : `rank${run.rank}`;
    for (const piece of run.pieces) {
      const points = piece.map(([time, value]) => [x(time), y(Math.max(value, low))]);
      parts.push(line(kind, points.length > 1 ? points : [points[0], [points[0][0] + 2, points[0][1]]]));
    }
    if (run.rank !== null) {
      const keyX = left + (run.rank % nColumns) * columnWidth;
      const keyY = (0.8 + 1.3 * Math.floor(run.rank / nColumns)) * em;
      const room = Math.floor((columnWidth - 3 * em) / (0.55 * em));
      parts.push(line(kind, [[keyX, keyY], [keyX + 2 * em, keyY]]));
      parts.push(label(keyX + 2.4 * em, keyY, shortened(run.name, room), "start", "label"));
    }
  }
  svg.replaceChildren(...parts);
}

export function drawTrace(svg, trace) {
  const { width, height } = svg.getBoundingClientRect();
  const curve = (kind, values) =>
    line(kind, values.map((value, i) => [(i / values.length) * width, height * (0.5 - value / 7)]));
  svg.replaceChildren(...(trace ? [curve("speech", trace[1]), curve("brain", trace[0])] : []));
}

export function drawSensors(svg, map, bad) {
  const r = map.radius, arm = Math.max(r, 0.045), faults = [], parts = [];
  if (map.head) {
    const d = "M0,-1a1,1 0 1 0 0.001,0M-0.12,-0.993L0,-1.1L0.12,-0.993";
    parts.push(shape("path", { class: "head", d }));
  }
  for (const { name, x, y, used } of map.channels) {
    const fault = Object.hasOwn(bad, name) ? bad[name] : null;
    const title = shape("title", {}, `${name}: ${fault ?? (used ? "good" : "unused")}`);
    if (fault) {
      const d = `M${x - arm},${-y - arm}l${2 * arm},${2 * arm}m0,${-2 * arm}l${-2 * arm},${2 * arm}`;
      faults.push(shape("path", { class: "faulty", d }, title));
    } else {
      parts.push(shape("circle", { class: used ? "good" : "unused", cx: x, cy: -y, r }, title));
    }
  }
  svg.replaceChildren(...parts, ...faults);
}
