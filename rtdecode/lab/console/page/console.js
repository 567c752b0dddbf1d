// Asks the server for its state five times a second, and shows it. The server words it,
// as it does for the terminal. All text is set as text.

import { drawCalibration, drawEvidence, drawSensors, drawTrace } from "./charts.js";

const EVERY = 200, PATIENCE = 4000; // milliseconds
const SIGNS = { good: "✓ ", bad: "⚠ ", wait: "" };
const N_ALARMS = 4;
const NO_SERVER = [
  ["The decoder does not answer, so this page is out of date."],
  ["Look at its terminal. If it has been killed, its recording holds all but the last second."],
];
const $ = (id) => document.getElementById(id);
const drawn = new Map();
let run = null, sensors = null, lastState = null, isSendingNote = false;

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

function showBanner(tone, light, lines, remedies) {
  whenChanged("banner", [tone, light, lines], () => {
    $("banner").className = tone;
    $("light").textContent = SIGNS[tone] + light;
    const items = lines.map((text, n) => element("li", "", `${text} `, element("span", "remedy", remedies[n])));
    const rest = element("li", "", `And ${lines.length - N_ALARMS + 1} more, among the events.`);
    $("alarms").replaceChildren(...(items.length > N_ALARMS ? [...items.slice(0, N_ALARMS - 1), rest] : items));
    document.title = `${light} · rtdecode`;
  });
}

function showAnswer({ words }) {
  for (const id of ["question", "answer", "probability", "meaning", "verdict"]) $(id).textContent = words[id];
  $("answer").className = words.answer.length > 9 ? "long" : "";
  $("tracking").textContent = words.following;
  $("ranked-title").textContent = words.ranked_title;
  const row = ({ name, detail, share, text, is_leader }) =>
    element("li", is_leader ? "leader" : "",
      element("span", "who", element("span", "name", name), element("span", "detail", detail)),
      bar(share), element("span", "share", text));
  $("ranked").replaceChildren(...words.rows.map(row));
}

function showChannels(state) {
  const nUsed = sensors.channels.filter((channel) => channel.used).length;
  const nGood = nUsed - Object.keys(state.bad_channels).length;
  const isKnown = !state.lacks_signal && state.status.signal_time > 0;
  $("channel-count").textContent = isKnown ? `${nGood} of ${nUsed} channels good` : "Channels: no signal";
  whenChanged("sensors", [run, state.bad_channels], () => drawSensors($("sensors"), sensors, state.bad_channels));
}

function showNotes({ notes, why_no_notes, outcome }) {
  const refusal = outcome ? "The run has ended" : why_no_notes;
  $("note-text").placeholder = refusal ?? "A note to keep";
  $("note-text").disabled = $("note-button").disabled = Boolean(refusal);
  showNewestFirst("noted", notes);
}

function showTrials({ words }) {
  $("score").textContent = words.score;
  showNewestFirst("blocks", words.blocks);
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
  const { tone, light, banner, remedies } = state.words;
  showBanner(tone, light, banner, remedies);
  document.body.classList.toggle("no-signal", state.lacks_signal);
  document.body.classList.toggle("ended", state.outcome !== null);
  document.body.classList.toggle("calibrating", state.calibration !== null);
  $("clock").textContent = clock(state.status.signal_time);
  $("facts").textContent = state.method ? `${state.source} · method ${state.method}` : "";
  $("evidence-title").textContent = state.words.chart_title;
  showAnswer(state);
  showTrials(state);
  showFigures(state);
  if (state.calibration) drawCalibration($("evidence"), state.calibration);
  else drawEvidence($("evidence"), state);
  drawTrace($("trace"), state.trace);
  showChannels(state);
  showNotes(state);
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
    if (!lastState?.over) showBanner("bad", "NO SERVER", ...NO_SERVER);
  }
  setTimeout(refresh, state ? EVERY : 3 * EVERY);
  document.body.classList.toggle("stale", !state && !lastState?.over);
  lastState = state ?? lastState;
  if (state || lastState?.over) show(lastState); // an ending is kept, and drawn anew at any size
}

$("note-text").addEventListener("input", (event) => event.target.setCustomValidity(""));
$("note").addEventListener("submit", async (event) => {
  event.preventDefault();
  const input = $("note-text"), text = input.value;
  if (!text.trim() || isSendingNote) return;
  isSendingNote = true;
  try {
    await ask("note", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ text }) });
    if (input.value === text) input.value = "";
  } catch (error) {
    input.setCustomValidity(`The note was not saved: ${error.message}`);
    input.reportValidity();
    setTimeout(() => input.setCustomValidity(""), 3000);
  } finally {
    isSendingNote = false;
  }
});

refresh();
