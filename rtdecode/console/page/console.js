// Asks the server for its state five times a second, and shows it. All text is set as text.

import { drawEvidence, drawSensors, drawTrace } from "./charts.js";

const EVERY = 200, PATIENCE = 1500; // milliseconds
const WORDS = {
  identify: ["Hearing", "Evidence since the onset (log odds)"],
  attention: ["Attending to", "Probability of being attended"],
  search: ["Place", "Probability of the likeliest place"],
};
const $ = (id) => document.getElementById(id);
const percent = (share) => (share > 0.99 ? ">99%" : `${Math.round(100 * share)}%`);
const signed = (value) => (Math.round(value) < 0 ? "−" : "+") + Math.abs(Math.round(value));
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

function showAnswer(state) {
  const { answer, mode } = state, [name, probability] = answer?.ranked[0] ?? [];
  const idle = state.trial || mode === "search" ? "Listening…" : "Waiting for an onset";
  const between = answer && !state.trial && mode !== "search";
  $("question").textContent = between ? "The last trial" : WORDS[mode][0];
  $("answer").textContent = name ?? idle;
  $("answer").className = (name ?? idle).length > 9 ? "long" : "";
  $("probability").textContent = answer ? percent(probability) : "";
  $("verdict").textContent = state.verdict ?? "";
  const [sign, verb] =
    answer?.tracking > 0.8 ? ["✓", "follows"]
    : answer?.tracking < 0.2 ? ["✕", "does not follow"] : ["?", "may follow"];
  $("tracking").textContent =
    answer ? `${sign} The brain ${verb} this speech (${percent(answer.tracking)})` : "";
  const count = state.candidates.toLocaleString("en");
  $("ranked-title").textContent = {
    identify: `${count} candidates, over the last ${state.window} s`,
    attention: `${count} talkers`,
    search: `${count} recordings`,
  }[mode];
  $("ranked").replaceChildren(...(answer?.ranked ?? []).map(([text, share]) =>
    element("li", "", element("span", "name", text), bar(share), element("span", "share", percent(share)))));
}

function showTrials(state) {
  const chance = `chance ${(100 / state.candidates).toPrecision(2) / 1}%`;
  $("score").textContent = state.known
    ? `${state.right} of ${state.known} trials right (${Math.round((100 * state.right) / state.known)}%; ${chance})`
    : state.mode === "search" ? "A search has no trials" : "Trials";
  whenChanged("trials", state.trials, () => {
    $("trials").replaceChildren(...state.trials.toReversed().map((trial) => {
      const isWrong = trial.right === false;
      const cells = [
        String(trial.trial),
        trial.right === null ? "" : isWrong ? "✕ wrong" : "✓ right",
        trial.after !== null ? `in ${trial.after} s` : state.mode === "identify" ? "undecided" : "",
        (trial.answer ?? "") + (isWrong ? `, but was ${trial.heard}` : ""),
      ];
      return element("tr", isWrong ? "wrong" : "", ...cells.map((text) => element("td", "", text)));
    }));
  });
}

function showStream({ status, delay }) {
  if (status.sfreq === undefined) return $("figures").replaceChildren();
  const known = (value, format) => (value === null ? "–" : format(value));
  const figures = {
    Rate: `${status.sfreq.toFixed(2)} Hz`,
    Drift: `${signed(status.drift_ppm)} ppm`,
    Dropped: `${status.dropped.toLocaleString("en")} samples`,
    Buffer: known(status.buffer, (fill) => `${Math.round(100 * fill)}% full`),
    Latency: known(status.latency, (seconds) => `${(1000 * seconds).toFixed(1)} ms`),
    "Model's delay": `${Math.round(1000 * delay)} ms`,
    "Audio level": status.audio_level === null ? "no channel" : bar(status.audio_level),
    Alignment: known(status.audio_delay, (seconds) =>
      `${signed(1000 * seconds)} ms, match ${status.audio_match.toFixed(2)}`),
  };
  $("figures").replaceChildren(...Object.entries(figures).flatMap(([name, value]) =>
    [element("dt", "", name), element("dd", "", value)]));
}

function show(state) {
  if (state.over) showBanner("wait", "ENDED", ["The run has ended."]);
  else if (state.alarms.length) showBanner("bad", "⚠ ALARM", state.alarms);
  else if (state.status.signal_time) showBanner("good", "✓ OK", ["The signal is good."]);
  else showBanner("wait", "WAIT", ["No signal yet."]);
  $("clock").textContent = clock(state.status.signal_time);
  $("facts").textContent = state.method ? `${state.source} · ${state.method} model` : "";
  $("evidence-title").textContent = WORDS[state.mode][1];
  showAnswer(state);
  showTrials(state);
  showStream(state);
  drawEvidence($("evidence"), state);
  drawTrace($("trace"), state.trace);
  whenChanged("sensors", [run, state.bad_channels], () => {
    const used = sensors.channels.filter((channel) => channel.used).length;
    $("channel-count").textContent = `${used - Object.keys(state.bad_channels).length} of ${used} channels good`;
    drawSensors($("sensors"), sensors, state.bad_channels);
  });
  whenChanged("log", state.log, () =>
    $("log").replaceChildren(...state.log.toReversed().map((text) => element("li", "", text))));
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
