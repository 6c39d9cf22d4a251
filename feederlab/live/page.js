
// The live page. It follows diagram.js in one script. Users' text reaches it only through textContent.

const POLL_MS = 150, PATIENCE_MS = 4000, CONFIRMED_WITHIN_MS = 1000, CHART_PX = 116, MOST_NAMED = 4;
const CHARTS = [
  { title: "Power, W", scale: 1, least: () => [0, 1], series: [
    ["PV", "pv_w", "#e69f00"], ["load", "load_w", "var(--ink)"], ["battery", "battery_w", "#009e73"],
    ["grid", "grid_w", "var(--link)"], ["not served", "unserved_w", "#d55e00"]] },
  { title: "Charge, %", scale: 100, least: () => [0, 100], series: [["all batteries", "soc", "#009e73"]] },
  { title: "Voltage, % of nominal", scale: 100, least: () => layout.band_pu.map(pu => 100 * pu), series: [
    ["lowest", "v_min_pu", "var(--link)"], ["highest", "v_max_pu", "#cc79a7"]] },
];
const byId = id => document.getElementById(id);
// Each action's name, and how a state of the bench shows that it was carried out.
const ACTIONS = {
  cut: ["Cut the grid", (now) => now.cut],
  restore: ["Restore the grid", (now) => !now.cut],
  fail: ["Fail battery", (now, home) => now.failed.includes(home)],
  repair: ["Repair", (now, home) => !now.failed.includes(home)],
  stop: ["Stop the bench", (now) => Boolean(now.over)],
};
const orders = new Map(); // by button: the last one that was sent, until the bench confirms it
let layout, state, diagram, rows, shownTop;

function add(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

async function get(path) {
  const reply = await fetch(path + location.search, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

// A stalled bench still carries out an order when it wakes, and a reply may be lost. So silence is never
// called a failure: only the bench itself can refuse.
async function act(button, action, home) {
  const order = { action, home, sentAt: performance.now() };
  orders.set(button, order);
  setTimeout(showOrders, CONFIRMED_WITHIN_MS + 20);
  try {
    const body = JSON.stringify({ action, household: layout?.households[home] });
    const reply = await fetch(`act${location.search}`, { method: "POST", body });
    if (!reply.ok) order.refusal = await reply.text();
    else if (orders.get(button) === order) orders.delete(button);
  } catch {
    // The next state will tell.
  }
  showOrders();
}

function showOrders() {
  const sentences = [];
  for (const [button, { action, home, sentAt, refusal }] of orders) {
    const [name, isDone] = ACTIONS[action], what = `“${name}”${home === undefined ? "" : ` at ${layout.labels[home]}`}`;
    if (state && (state.over || isDone(state, home))) orders.delete(button);
    else if (refusal) sentences.push(`The bench refused ${what}. ${refusal}`);
    else if (performance.now() - sentAt >= CONFIRMED_WITHIN_MS) {
      sentences.push(`${what} is not confirmed yet.${action === "stop" ? " If it cannot wait, cut the kits' power." : ""}`);
    }
  }
  tell("orders", sentences.join(" "));
}

function tell(id, text, tone) {
  byId(id).hidden = !text;
  say(byId(id), text);
  if (tone !== undefined) byId(id).className = tone;
}

function build() {
  document.title = byId("name").textContent = layout.name;
  diagram = new Diagram(byId("feeder"), layout.wiring);
  const header = document.querySelector("header");
  new ResizeObserver(() => document.body.style.setProperty("--pinned", `${header.offsetHeight}px`)).observe(header);
  rows = layout.households.map((name, home) => {
    const row = add(byId("kits"), "tr");
    add(row, "td", "", layout.labels[home]).title = name;
    const place = add(row, "td"), button = layout.wiring.has_battery[home] && add(place, "button", "", ACTIONS.fail[0]);
    if (button) button.onclick = () => act(button, state.failed.includes(home) ? "repair" : "fail", home);
    return { name, button, cells: Array.from({ length: 6 }, () => add(row, "td")) };
  });
  for (const chart of CHARTS) {
    const figure = add(byId("charts"), "figure"), caption = add(figure, "figcaption");
    add(caption, "b", "", chart.title);
    for (const [label, , colour] of chart.series) add(caption, "span", "", label).style.setProperty("--colour", colour);
    chart.svg = shape(figure, "svg", { height: CHART_PX, role: "img", "aria-label": chart.title });
  }
}

function showChart({ svg, series, scale, least }, points) {
  const values = series.flatMap(([, key]) => points.map(point => point[key] * scale));
  const low = Math.floor(Math.min(least()[0], ...values)), high = Math.ceil(Math.max(least()[1], ...values));
  const left = 40, right = svg.clientWidth - 2, top = 8, bottom = CHART_PX - 18;
  const first = points[0].tick, span = Math.max(points.at(-1).tick - first, 1);
  const x = point => left + (point.tick - first) / span * (right - left);
  const y = value => bottom - (value - low) / (high - low) * (bottom - top);
  svg.replaceChildren();
  points.forEach((point, index) => {
    if (!index || point.grid_up) return;
    const from = x(points[index - 1]);
    shape(svg, "rect", { class: point.scripted_outage ? "scripted" : "by-hand", x: from, y: top, width: x(point) - from + 0.5, height: bottom - top });
  });
  const zeroFits = low < 0 && y(0) < bottom - 12 && y(0) > top + 12;
  for (const value of zeroFits ? [low, 0, high] : [low, high]) {
    shape(svg, "line", { x1: left, x2: right, y1: y(value), y2: y(value) });
    shape(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  shape(svg, "text", { x: left, y: CHART_PX - 3 }, state.ends[0]);
  shape(svg, "text", { x: right, y: CHART_PX - 3, "text-anchor": "end" }, state.ends[1]);
  for (const [, key, colour] of series) {
    const line = shape(svg, "polyline", { points: points.map(point => `${x(point)},${y(point[key] * scale)}`).join(" ") });
    line.style.setProperty("--colour", colour);
  }
}

function showCharts() {
  if (state?.points.length) CHARTS.forEach(chart => showChart(chart, state.points));
}

function showTop(top) {
  if (shownTop === (shownTop = JSON.stringify(top))) return;
  byId("verdict").className = top.tone;
  say(byId("verdict").firstElementChild, top.verdict);
  const details = byId("details").lastElementChild;
  for (const list of [byId("story"), byId("figures"), details]) list.replaceChildren();
  for (const sentence of top.story) add(byId("story"), "span", "", `${sentence} `);
  for (const [label, value, note, missed] of top.figures) {
    const box = add(byId("figures"), "div", missed ? "missed" : "");
    add(box, "dt", "", label);
    const figure = add(box, "dd");
    add(figure, "strong", "", value);
    if (missed) add(figure, "em", "", "✕ Missed");
    add(figure, "span", "", note);
  }
  for (const [label, text] of top.details) {
    add(details, "dt", "", label);
    add(details, "dd", "", text);
  }
  byId("details").hidden = false;
}

function showRows({ plant, scripted, failed, kits, over }) {
  const kitOf = new Map(kits.map(kit => [kit.household, kit]));
  rows.forEach(({ name, button, cells }, home) => {
    const kit = kitOf.get(name), byHand = failed.includes(home);
    const troubles = [
      plant?.dark[home] && "dark",
      scripted?.failed.includes(home) ? "battery failed in the scenario" : byHand && "battery failed by hand",
    ].filter(Boolean);
    const figures = kit ? [kit.link, ...[kit.asked_w, kit.measured_w, kit.rms_w].map(w => fixed(w, 2)), fixed(kit.round_trip_ms, 1)] : ["no kit"];
    [troubles.join(", ") || "–", ...figures].forEach((text, column) => say(cells[column], text));
    cells[0].classList.toggle("bad", troubles.length > 0);
    cells[1].classList.toggle("bad", ["stale", "stopped", "safe"].includes(kit?.link));
    if (!button) return;
    say(button, ACTIONS[byHand ? "repair" : "fail"][0]);
    button.disabled = Boolean(over);
  });
}

function whoIsDark(plant) {
  const dark = layout.labels.filter((_, home) => plant.dark[home]), more = dark.length - MOST_NAMED;
  if (!dark.length) return "Nobody is dark.";
  if (dark.length === layout.household_count && dark.length > 1) return `All ${dark.length} households are dark.`;
  return `Dark: ${dark.slice(0, MOST_NAMED).join(", ")}${more > 0 ? ` and ${more} more` : ""}.`;
}

function gridInWords({ plant, cut, scripted }) {
  if (!layout.wiring.has_grid) return "There is no grid.";
  if (plant.grid_up) return cut ? "The grid is cut from the next plant step." : "Grid up.";
  if (scripted.outage) return `Grid down, in the scenario's own outage${cut ? ", and also cut by hand" : ""}.`;
  return cut ? "Grid down, cut by hand." : "The grid is back from the next plant step.";
}

// A text and its tone.
function situation({ plant, cut, over }) {
  if (over) return over === "complete" ? ["The run is complete.", ""] : [`The run has ended: ${over}.`, "bad"];
  if (!plant) return ["Preparing the controller.", ""];
  const islanded = layout.wiring.has_grid && (cut || !plant.grid_up);
  return [`${whoIsDark(plant)} ${gridInWords(state)}`, plant.dark.includes(true) ? "bad" : islanded ? "unsure" : "good"];
}

function show(changed) {
  const late = state.late_steps ? ` · late steps: ${state.late_steps}` : "";
  say(byId("clock"), `${state.time ?? "Bench"} · ${layout.controller} · speed ${layout.speed}${late}`);
  tell("status", ...situation(state));
  tell("zero", state.zero ? `${state.zero.safe ? "Stopped: " : ""}${state.zero.words}.` : "", state.zero?.safe ? "good" : "bad");
  tell("folder", state.over ? `The results and their report are in ${layout.folder}` : "");
  say(byId("grid"), ACTIONS[state.cut ? "restore" : "cut"][0]);
  byId("grid").disabled = Boolean(state.over) || !layout.wiring.has_grid;
  if (state.top) showTop(state.top);
  if (changed && state.plant) diagram.show(state.plant);
  if (changed) showCharts();
  showRows(state);
  showOrders();
}

async function poll() {
  let answer;
  try {
    if (!layout) {
      layout = await get("layout");
      build();
    }
    answer = await get("state");
  } catch {
    if (!state?.over) {
      tell("status", "No contact with the bench, so these figures are old. Look at its terminal.", "bad");
      // A tab in the background is woken too seldom to see the end.
      if (layout) tell("folder", `If the run has ended, its results are in ${layout.folder}`);
    }
  }
  document.body.classList.toggle("old", !answer && !state?.over);
  if (answer) {
    const changed = answer.time !== state?.time;
    state = answer;
    show(changed);
  }
  if (answer || !state?.over) setTimeout(poll, answer ? POLL_MS : 1000);
}

byId("grid").onclick = () => act(byId("grid"), state.cut ? "restore" : "cut");
byId("stop").onclick = () => act(byId("stop"), "stop");
addEventListener("resize", showCharts);
addEventListener("beforeprint", () => (byId("details").open = true));
poll();
