// The game of "Steer with a decoder". It replays STORED, which steer-outputs.js defines.
"use strict";

const [LEFT, REST, RIGHT] = [0, 1, 2];

// The rule of mieeg_lab.online.Commander. It returns a class's number, or null.
function commander(rule) {
  let [smoothed, leader, since, resume] = [null, null, 0, -Infinity];
  return (time, probabilities) => {
    const kept = rule.smoothing ? Math.exp(-STORED.step / rule.smoothing) : 0;
    smoothed = probabilities?.map((p, i) => (smoothed ? kept * smoothed[i] + (1 - kept) * p : p));
    const hand = smoothed && (smoothed[LEFT] >= smoothed[RIGHT] ? LEFT : RIGHT);
    const above = smoothed && smoothed[hand] >= rule.threshold && time >= resume ? hand : null;
    if (above !== leader) [leader, since] = [above, time];
    if (leader === null || time - since < rule.dwell) return { smoothed, command: null };
    [leader, resume] = [null, time + rule.pause];
    return { smoothed, command: hand };
  };
}

// A person's runs, cut into the periods of each class. A period's outputs begin at its marker.
function periods(person) {
  const found = [[], [], []];
  const index = (seconds) => Math.max(Math.ceil((seconds - STORED.length) / STORED.step), 0);
  for (const { windows, trials } of person.runs) {
    trials.forEach(([cue, end, label], number) => {
      found[label].push({ windows: windows.slice(index(cue), index(end)) });
      const next = trials[number + 1]?.[0];
      if (next) found[REST].push({ windows: windows.slice(index(end), index(next)), after: label });
    });
  }
  return found;
}

// Gives the next output for what is imagined now.
function player(person) {
  const [all, turns] = [periods(person), [0, 0, 0]];
  const settled = STORED.length / STORED.step; // from here on, a window holds one period alone
  let [imagined, queue] = [REST, []];
  return (wanted) => {
    if (wanted !== imagined || !queue.length) {
      // A change takes a period from its start, and so has the lag that the person really had.
      const changes = wanted !== imagined;
      const fitting = all[wanted].filter((p) => !changes || wanted !== REST || p.after === imagined);
      const { windows } = fitting[turns[wanted]++ % fitting.length];
      [imagined, queue] = [wanted, windows.slice(changes ? 0 : settled)];
    }
    return queue.shift()?.map((percent) => percent / 100);
  };
}

function startGame(game) {
  const part = (name) => game.querySelector(`[data-part="${name}"]`);
  const rule = { ...STORED.rule };
  let next, decide, time, place, target, counts, lastHeld;
  let [held, timer] = [REST, null];

  function draw(smoothed) {
    part("cursor").style.left = `${50 + 14 * place}%`;
    part("target").style.left = `${50 + 14 * target}%`;
    game.querySelectorAll("meter").forEach((meter, i) => (meter.value = smoothed?.[i] ?? 0));
    part("score").textContent =
      `Targets reached: ${counts.targets}. Commands: ${counts.right} right, ` +
      `${counts.wrong} wrong, ${counts.false} false (at rest).`;
  }

  function tick() {
    time += STORED.step;
    if (held !== REST) lastHeld = { hand: held, time };
    const { smoothed, command } = decide(time, next(held));
    if (command !== null) {
      const isLate = lastHeld?.hand === command && time - lastHeld.time < STORED.length;
      counts[isLate ? "right" : held === REST ? "false" : "wrong"]++;
      place = Math.min(Math.max(place + command - REST, -3), 3);
      if (place === target) {
        counts.targets++;
        target += target > 0 || (target === 0 && counts.targets % 4 < 2) ? -2 : 2;
      }
    }
    draw(smoothed);
  }

  function restart() {
    [next, decide] = [player(STORED.people[part("person").value]), commander(rule)];
    [time, place, target, lastHeld] = [0, 0, 2, null];
    counts = { targets: 0, right: 0, wrong: 0, false: 0 };
    draw();
  }

  function run(isOn) {
    if (isOn) timer ??= setInterval(tick, 1000 * STORED.step);
    else timer = clearInterval(timer) ?? null;
    part("run").textContent = isOn ? "Pause" : "Start";
  }

  function hold(hand) {
    held = hand;
    if (hand !== REST) run(true);
    part("left").ariaPressed = hand === LEFT;
    part("right").ariaPressed = hand === RIGHT;
  }

  for (const option of part("person").options) {
    option.textContent += ` (subject ${STORED.people[option.value].subject})`;
  }
  part("person").addEventListener("change", (event) => (restart(), event.target.blur()));
  part("run").addEventListener("click", () => run(timer === null));
  for (const name of ["threshold", "dwell"]) {
    const slider = part(name);
    const show = () => (slider.nextElementSibling.value = rule[name] = Number(slider.value));
    slider.value = rule[name];
    slider.addEventListener("input", show);
    slider.addEventListener("pointerup", () => slider.blur()); // the arrows are for steering
    show();
  }
  for (const [name, hand] of Object.entries({ left: LEFT, right: RIGHT })) {
    part(name).addEventListener("pointerdown", () => hold(hand));
    part(name).addEventListener("contextmenu", (event) => event.preventDefault());
    for (const end of ["pointerup", "pointerleave", "pointercancel"]) {
      part(name).addEventListener(end, () => hold(REST));
    }
  }
  // The book's theme turns the page with these keys, so they are caught on their way down.
  const arrows = { ArrowLeft: LEFT, ArrowRight: RIGHT };
  const onKey = (event) => {
    const isModified = event.altKey || event.ctrlKey || event.metaKey;
    if (!(event.key in arrows) || isModified || event.target.matches?.("input, select")) return;
    event.preventDefault();
    event.stopPropagation();
    if (event.type === "keydown") hold(arrows[event.key]);
    else if (held === arrows[event.key]) hold(REST);
  };
  addEventListener("keydown", onKey, true);
  addEventListener("keyup", onKey, true);
  addEventListener("blur", () => hold(REST));
  restart();
}

startGame(document.getElementById("steering"));
