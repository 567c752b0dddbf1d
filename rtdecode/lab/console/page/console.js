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
const SPEEDS = [1, 2, 5, 20];
let run = null, sensors = null, lastState = null, isSendingNote = false;
let isSliding = false, refusal = "", nControls = 0;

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
    const rest = element("li", "", `And ${lines.length - N_ALARMS + 1} more, among the events and in the report.`);
    $("alarms").replaceChildren(...(items.length > N_ALARMS ? [...items.slice(0, N_ALARMS - 1), rest] : items));
    document.title = `${light} · rtdecode`;
  });
}

function showAnswer({ words }) {
  for (const id of ["question", "answer", "probability", "meaning", "verdict", "cue"]) $(id).textContent = words[id];
  $("cue").className = words.misses_cue ? "wrong" : "";
  $("answer").className = words.answer.length > 30 ? "longer" : words.answer.length > 9 ? "long" : "";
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
  const bad = Object.keys(state.bad_channels);
  const count = nUsed ? `${nGood} of ${nUsed} channels good` : `Bad channels: ${bad.join(", ") || "none"}`;
  $("channel-count").textContent = isKnown ? count : "Channels: no signal";
  whenChanged("sensors", [run, state.bad_channels], () => drawSensors($("sensors"), sensors, state.bad_channels));
}

function showControls({ controls, over }) {
  $("controls").hidden = !controls;
  if (!controls) return;
  $("controls").inert = over;
  $("play").textContent = controls.is_playing ? "Pause" : "Play";
  $("previous").disabled = $("next").disabled = !controls.has_trials;
  $("label").textContent = refusal || controls.label;
  $("label").className = refusal ? "wrong" : "";
  $("slider").max = controls.length;
  if (!isSliding) $("slider").value = controls.moment;
  whenChanged("speed", controls.speed, () => {
    const speeds = [...new Set([...SPEEDS, controls.speed])].sort((a, b) => a - b);
    $("speed").replaceChildren(...speeds.map((x) => new Option(`${x} ×`, x, false, x === controls.speed)));
  });
}

function showNotes({ notes, why_no_notes, outcome, controls }) {
  const why = controls ? "The operator's notes" : outcome ? "The run has ended" : why_no_notes;
  $("note-text").placeholder = why ?? "A note to keep";
  $("note-text").disabled = $("note-button").disabled = Boolean(why);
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
  const facts = [state.time_of_day, state.source, state.method && `method ${state.method}`];
  $("facts").textContent = facts.filter(Boolean).join(" · ");
  showControls(state);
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

const post = (path, body) =>
  ask(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

async function control(action, value = "") {
  nControls += 1;
  try {
    lastState = await post("control", { action, value });
    refusal = "";
  } catch (error) {
    refusal = error.message;
  }
  nControls += 1;
  show(lastState);
}

async function refresh() {
  let state = null;
  try {
    const nBefore = nControls;
    let answer = await ask("state");
    if (nControls !== nBefore) answer = lastState; // it may be from before a jump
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
    await post("note", { text });
    if (input.value === text) input.value = "";
  } catch (error) {
    input.setCustomValidity(`The note was not saved: ${error.message}`);
    input.reportValidity();
    setTimeout(() => input.setCustomValidity(""), 3000);
  } finally {
    isSendingNote = false;
  }
});

$("previous").addEventListener("click", () => control("previous"));
$("next").addEventListener("click", () => control("next"));
$("play").addEventListener("click", () => control(lastState.controls.is_playing ? "pause" : "play"));
$("speed").addEventListener("change", (event) => control("speed", event.target.value));
$("slider").addEventListener("input", () => (isSliding = true));
$("slider").addEventListener("change", async (event) => {
  await control("go", (Math.ceil(1000 * event.target.value) / 1000).toFixed(3));
  isSliding = false;
});
$("go").addEventListener("submit", (event) => {
  event.preventDefault();
  control("go", $("place").value);
});

// The theme is the system's, until the operator chooses one.
const isDarkByDefault = matchMedia("(prefers-color-scheme: dark)").matches;
document.documentElement.className = localStorage.theme ?? (isDarkByDefault ? "dark" : "light");
$("theme").addEventListener("click", () => {
  localStorage.theme = document.documentElement.className === "dark" ? "light" : "dark";
  document.documentElement.className = localStorage.theme;
});

refresh();
