// Draws the cues and the cursor, and tells the server when. Times are on the EEG's clock.
"use strict";

const CROSS = 2; // seconds before each cue
const IMAGERY = 4; // the least that a trial lasts
const LIMIT = 7; // seconds to reach a target
const GAIN = 1.2; // of the cursor, in half-tracks a second when the decoder is certain
const EDGE = 0.8; // where the targets begin
const FRESH = 1.5; // seconds for which a decision moves the cursor
const SYMBOLS = { left: "L", right: "R", rest: "○" };

const element = (id) => document.getElementById(id);
const frame = () => new Promise(requestAnimationFrame);
const report = (message) =>
  fetch("report", { method: "POST", body: JSON.stringify(message), keepalive: true }).catch(close);

let state = null;
let offset = 0;
let running = false;
let interrupted = false;
let closed = false;
let x = 0; // the cursor, from -1 to 1
let steering = true;

const now = () => offset + (state.speed * performance.now()) / 1000;
const roleOf = (label) => Object.keys(state.roles).find((role) => state.roles[role] === label);

// The quickest of several round trips says best how the two clocks stand.
async function synchronise() {
  let quickest = Infinity;
  for (let trip = 0; trip < 6; trip++) {
    const sent = performance.now();
    const clock = await (await fetch("clock")).json();
    const took = performance.now() - sent;
    if (took < quickest) {
      quickest = took;
      offset = clock - (state.speed * (sent + took / 2)) / 1000;
    }
  }
}

class Interruption extends Error {}

async function until(isDue) {
  while (!isDue()) {
    await frame();
    if (interrupted || closed || !state.next) throw new Interruption();
  }
}

function wait(seconds) {
  const end = now() + seconds;
  return until(() => now() >= end);
}

// A change is on the screen when the frame after its own begins.
async function draw(change) {
  await frame();
  change();
  await frame();
  return now();
}

function imagine(label) {
  if (state.source === "simulator") report({ imagine: label ?? "rest" });
}

function mark(role, ...classes) {
  for (const zone of document.querySelectorAll(".zone")) zone.className = "zone";
  if (role) element(`zone-${role}`).classList.add("target", ...classes);
}

async function steer(role, onset, limit) {
  steering = true;
  await until(() => now() >= onset + IMAGERY);
  await until(() => Math.abs(x) >= EDGE || now() >= onset + limit);
  steering = false;
  const reached = Math.abs(x) < EDGE ? "rest" : x < 0 ? "left" : "right";
  mark(role, reached === role ? "hit" : "miss");
  return reached === role;
}

async function trial() {
  // A file has its own cues, which wait for nobody.
  const isReplay = state.source === "replay";
  if (isReplay) await until(() => state.next.label !== null);
  const { label, onset: due } = state.next;
  const [role, index] = [roleOf(label), state.done];
  const clear = () => {
    [x, steering] = [0, false];
    mark(null);
    element("cue").textContent = "+";
  };
  if (isReplay) {
    await until(() => now() >= due);
    clear();
  } else {
    clear();
    await Promise.all([wait(CROSS), synchronise()]);
    await until(() => !state.silent);
  }
  const onset = await draw(() => {
    element("cue").textContent = SYMBOLS[role] ?? label;
    if (state.plays) mark(role);
    else imagine(label);
  });
  let hit = null;
  if (state.plays) hit = await steer(role, onset, isReplay ? IMAGERY : LIMIT);
  else await until(() => now() >= onset + IMAGERY);
  const end = await draw(() => (element("cue").textContent = ""));
  if (!state.plays) imagine(null);
  const answered = state.answered;
  await report({ index, label, onset, end, hit });
  if (isReplay) return until(() => state.answered > answered);
  await wait(state.plays ? 1.5 : 2 + 2 * Math.random());
  await until(() => state.answered > answered);
}

async function runBlock() {
  if (running || closed) return;
  [running, interrupted] = [true, false];
  render();
  const block = Math.floor(state.done / state.block);
  try {
    await report({ start: true });
    await new Promise((resolve) => setTimeout(resolve, 100)); // a file's clock starts only now
    await synchronise();
    while (state.source === "replay" || Math.floor(state.done / state.block) === block) await trial();
  } catch (error) {
    if (!(error instanceof Interruption || error instanceof TypeError)) throw error;
  } finally {
    [running, steering] = [false, true];
    element("cue").textContent = "";
    mark(null);
    if (!state.plays && !closed) imagine(null);
    render();
  }
}

function advice() {
  const saved = state.file ? `${state.done} trials are saved in ${state.file}.` : "";
  if (!state.next) return `That is all. ${saved} You can close this tab.`;
  if (closed) return `mieeg has stopped. ${saved}`;
  if (state.silent) return "No signal is coming. Waiting for the stream.";
  if (running) return "";
  if (state.done) return `Take a break, and go on when you are ready. ${saved} Escape pauses.`;
  if (!state.plays) {
    return `When every light is green, press Start. Look at the cross, and keep still. While it
      shows L or R, imagine how it feels to squeeze a ball with that hand. While it shows ○, think
      of nothing in particular. Blink when the screen is empty. Escape pauses.`;
  }
  if (state.source === "replay") return "Press Start to play the file. Its own cues are the targets.";
  const how =
    state.source === "simulator"
      ? "Hold an arrow key, and the simulated person imagines that hand."
      : "Imagine squeezing a ball with one hand, and the cursor goes that way.";
  const rest = state.roles.rest ? ", or rest to keep it in the middle" : "";
  return `${how} It takes a second or two to follow. Try it, then press Start and bring the cursor
    to the blue target${rest}. Escape pauses.`;
}

function rows(parent, count, create) {
  while (parent.children.length < count) parent.append(create());
  return parent.children;
}

function renderMeters() {
  const roles = ["left", "rest", "right"].filter((role) => role in state.roles);
  const labels = rows(element("meters"), roles.length, () => {
    const label = document.createElement("label");
    label.append(document.createElement("span"), document.createElement("meter"));
    return label;
  });
  roles.forEach((role, index) => {
    const [name, meter] = labels[index].children;
    name.textContent = state.roles[role];
    name.classList.toggle("commanded", state.decision?.command === state.roles[role]);
    meter.value = state.decision?.shares?.[role] ?? 0;
  });
}

function render() {
  const isLive = Boolean(state.next) && !closed;
  document.body.classList.toggle("plays", state.plays);
  document.body.classList.toggle("running", running);
  document.body.classList.toggle("abstains", !state.decision?.shares);
  const whose = state.source === "simulator" ? " (simulated EEG)" : "";
  element("title").textContent = (state.plays ? "Steer the cursor" : "Record a session") + whose;
  element("progress").textContent = state.plays
    ? `${state.hits} hits of ${state.done} targets`
    : `${state.done} of ${state.total} trials`;
  element("advice").textContent = advice();
  element("note").textContent = state.note;
  element("track").hidden = !state.plays;
  element("keys").hidden = !(isLive && state.plays && state.source === "simulator");
  element("buttons").hidden = !isLive;
  element("start").disabled = running;
  element("start").textContent = state.done ? "Go on" : "Start";
  const lights = rows(element("lights"), state.lights.length, () => document.createElement("li"));
  state.lights.forEach(([name, health], index) => {
    lights[index].textContent = health === "good" ? name : `${name}: ${health}`;
    lights[index].className = health === "good" ? "good" : "";
  });
  if (state.plays) renderMeters();
}

async function moveCursor() {
  for (let before = now(); !closed; await frame()) {
    const elapsed = Math.min(Math.max(now() - before, 0), 0.25 * state.speed);
    before = now();
    const shares = now() - state.decision?.time < FRESH * state.speed && state.decision.shares;
    if (steering && shares) {
      const [left, right, rest] = [shares.left ?? 0, shares.right ?? 0, shares.rest ?? 0];
      if (Math.max(left, right) > rest) x += GAIN * (right - left) * elapsed;
      else x -= x * Math.min(0.3 * elapsed, 1);
      x = Math.min(Math.max(x, -1), 1);
    }
    element("cursor").style.setProperty("--x", x);
  }
}

function hold(role) {
  if (!state?.plays || closed) return;
  for (const key of element("keys").children) key.classList.toggle("held", key.dataset.role === role);
  imagine(state.roles[role]);
}

function close() {
  closed = true;
  states.close();
  if (state) render();
}

const ARROWS = { ArrowLeft: "left", ArrowRight: "right" };
const held = () => element("keys").querySelector(".held")?.dataset.role;
addEventListener("keydown", (event) => {
  if (event.key === "Escape") interrupted = true;
  if (event.key in ARROWS && ARROWS[event.key] !== held()) hold(ARROWS[event.key]);
});
addEventListener("keyup", (event) => event.key in ARROWS && ARROWS[event.key] === held() && hold(null));
addEventListener("blur", () => hold(null));
for (const key of element("keys").children) {
  key.addEventListener("pointerdown", () => hold(key.dataset.role));
  for (const end of ["pointerup", "pointerleave"]) key.addEventListener(end, () => hold(null));
}
// A hidden tab draws nothing, so its trial would be one that nobody saw.
document.addEventListener("visibilitychange", () => (interrupted ||= document.hidden));
element("start").addEventListener("click", runBlock);
element("finish").addEventListener("click", () => report({ finish: true }));

const states = new EventSource("states");
states.onerror = close;
states.onmessage = (event) => {
  const isFirst = state === null;
  state = JSON.parse(event.data);
  render();
  if (isFirst) imagine(null);
  if (isFirst && state.plays) synchronise().then(moveCursor);
};
