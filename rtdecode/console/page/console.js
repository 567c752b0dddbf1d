// Asks the server for its state five times a second, and shows it. The server words it,
// as it does for the terminal. All text is set as text.

import { drawCalibration, drawEvidence, drawSensors, drawTrace } from "./charts.js";

const EVERY = 200, PATIENCE = 1500; // milliseconds
const LIGHTS = { OK: ["good", "✓ OK"], ALARM: ["bad", "⚠ ALARM"], WAIT: ["wait", "WAIT"] };
const $ = (id) => document.getElementById(id);
const drawn = new Map();
let run = null, sensors = null, isOver = false;

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

// Redrawing only what changed keeps tooltips, selections and scrolling.
function whenChanged(key, value, draw) {
  const text = JSON.stringify(value);
  if (drawn.get(key) !== text) draw();
  drawn.set(key, text);
}

function clock(seconds) {
  const whole = Math.floor(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

function bar(share) {
  const fill = element("i", "");
  fill.style.width = `${100 * share}%`;
  return element("div", "bar", fill);
}

function showBanner(kind, light, lines) {
  whenChanged("banner", [light, lines], () => {
    $("banner").className = kind;
    $("light").textContent = light;
    const shown = lines.length > 4 ? [...lines.slice(0, 3), `And ${lines.length - 3} more.`] : lines;
    $("alarms").replaceChildren(...shown.map((text) => element("li", "", text)));
    document.title = `${light} · rtdecode`;
  });
}

function showAnswer({ answer, words }) {
  for (const id of ["question", "answer", "probability", "verdict"]) $(id).textContent = words[id];
  $("answer").className = words.answer.length > 9 ? "long" : "";
  $("tracking").textContent = words.following;
  $("ranked-title").textContent = words.ranked_title;
  const rows = (answer?.ranked ?? []).map(([name, share], rank) =>
    element("li", "", element("span", "name", name), bar(share), element("span", "share", words.ranked[rank])));
  $("ranked").replaceChildren(...rows);
}

function showTrials({ words }) {
  $("score").textContent = words.score;
  const row = ({ cells, is_wrong }) =>
    element("tr", is_wrong ? "wrong" : "", ...cells.map((text) => element("td", "", text)));
  whenChanged("trials", words.trials, () => $("trials").replaceChildren(...words.trials.toReversed().map(row)));
}

function showFigures({ words }) {
  $("figures").replaceChildren(...Object.entries(words.figures).flatMap(([name, value]) =>
    [element("dt", "", name), element("dd", "", value)]));
}

function showNewestFirst(id, lines) {
  whenChanged(id, lines, () => $(id).replaceChildren(...lines.toReversed().map((text) => element("li", "", text))));
}

function show(state) {
  if (state.over) showBanner("wait", "ENDED", ["The run has ended."]);
  else showBanner(...LIGHTS[state.words.light], state.words.banner);
  document.body.classList.toggle("calibrating", state.calibration !== null);
  $("clock").textContent = clock(state.status.signal_time);
  $("facts").textContent = state.method ? `${state.source} · ${state.method} model` : "";
  $("evidence-title").textContent = state.words.chart_title;
  showAnswer(state);
  showTrials(state);
  showFigures(state);
  if (state.calibration) drawCalibration($("evidence"), state.calibration);
  else drawEvidence($("evidence"), state);
  drawTrace($("trace"), state.trace);
  whenChanged("sensors", [run, state.bad_channels], () => {
    const used = sensors.channels.filter((channel) => channel.used).length;
    $("channel-count").textContent = `${used - Object.keys(state.bad_channels).length} of ${used} channels good`;
    drawSensors($("sensors"), sensors, state.bad_channels);
  });
  showNewestFirst("log", state.log);
  showNewestFirst("markers", state.markers);
}

async function ask(path, options = {}) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function refresh() {
  let state = null;
  try {
    const answer = await ask("state");
    if (answer.run !== run) [sensors, run] = [await ask("sensors"), answer.run];
    state = answer;
  } catch {
    if (!isOver) showBanner("bad", "⚠ NO SERVER", ["The decoder does not answer, so this page is out of date. Reconnecting…"]);
  }
  setTimeout(refresh, state ? EVERY : 3 * EVERY);
  document.body.classList.toggle("stale", !state && !isOver);
  if (state) {
    isOver = state.over;
    show(state);
  }
}

$("note-text").addEventListener("input", (event) => event.target.setCustomValidity(""));
$("note").addEventListener("submit", async (event) => {
  event.preventDefault();
  const input = $("note-text"), text = input.value;
  if (!text.trim()) return;
  try {
    await ask("note", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ text }) });
    if (input.value === text) input.value = "";
  } catch (error) {
    input.setCustomValidity(`The note was not saved: ${error.message}`);
    input.reportValidity();
    setTimeout(() => input.setCustomValidity(""), 3000);
  }
});

refresh();
