// Users' text only ever reaches the page through textContent.
"use strict";

const POLL_MS = 150, PATIENCE_MS = 4000, ROW_PX = 54, LANE_PX = 16, CHART_PX = 116;
const CHARTS = [
  { title: "Power, W", scale: 1, least: () => [0, 1], series: [
    ["PV", "pv_w", "#e69f00"], ["load", "load_w", "#1f2933"], ["battery", "battery_w", "#009e73"],
    ["grid", "grid_w", "#0072b2"], ["not served", "unserved_w", "#d55e00"]] },
  { title: "Charge, %", scale: 100, least: () => [0, 100], series: [["all batteries", "soc", "#009e73"]] },
  { title: "Voltage, % of nominal", scale: 100, least: () => layout.band_pu.map(pu => 100 * pu), series: [
    ["lowest", "v_min_pu", "#0072b2"], ["highest", "v_max_pu", "#cc79a7"]] },
];
const byId = id => document.getElementById(id);
let layout, state, gridRow, refusal = "";

function add(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function draw(parent, tag, attributes = {}, text = "") {
  const shape = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return shape;
}

// Replacing the text of a button under the pointer would swallow its click.
function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const fixed = (value, digits) => value === null ? "–" : (Number(value.toFixed(digits)) + 0).toFixed(digits);
const watts = value => Math.abs(value) < 1000 ? `${fixed(value, Math.abs(value) < 100 ? 1 : 0)}\u00a0W` : `${fixed(value / 1000, 1)}\u00a0kW`;
const flow = value => (Math.abs(value) < 0.05 ? "" : value > 0 ? "↓ " : "↑ ") + watts(Math.abs(value));

async function call(path, order) {
  const posted = order && { method: "POST", body: JSON.stringify(order) };
  const reply = await fetch(path + location.search, { signal: AbortSignal.timeout(PATIENCE_MS), ...posted });
  if (!reply.ok) throw new Error(await reply.text());
  return order ? null : reply.json();
}

function act(action, household) {
  refusal = "";
  call("act", { action, household }).catch(() => { refusal = `“${action}” did not reach the bench.`; });
}

function addRow(name) {
  const box = add(byId("rows"), "div", "row");
  const parts = ["flow", "name", "volts", "charge", "detail"].map(part => [part, add(box, "span", part)]);
  const cells = { box, ...Object.fromEntries(parts) };
  cells.name.textContent = cells.name.title = name;
  return cells;
}

function build() {
  document.title = byId("name").textContent = layout.name;
  const svg = byId("lines"), x = row => 10 + row.lane * LANE_PX, y = index => (index + 1.5) * ROW_PX;
  svg.setAttribute("width", 24 + Math.max(...layout.rows.map(row => row.lane)) * LANE_PX);
  svg.setAttribute("height", (layout.rows.length + 1) * ROW_PX);
  gridRow = addRow("AC grid");
  layout.rows.forEach((row, index) => {
    if (row.tie) {  // it leaves each end a little below the bus, so that it crosses no other bus's mark
      const [from, to] = row.ends.map(end => [x(layout.rows[end]), y(end)]), dip = ROW_PX / 4;
      const leg = ([left, top]) => `M ${left} ${top} l ${LANE_PX / 2} ${dip} H ${x(row)} V ${y(index)}`;
      row.line = draw(svg, "path", { class: "tie", d: `${leg(from)} ${leg(to)} h ${LANE_PX / 2}` });
      return;
    }
    const from = row.above === null ? `${x(row)} ${y(-1)}` : `${x(layout.rows[row.above])} ${y(row.above)}`;
    row.line = draw(svg, "path", { d: `M ${from} V ${y(index)} H ${x(row)}` });
  });
  draw(svg, "path", { d: `M 2 ${y(-1) - 8} q 4 -9 8 0 t 8 0` });
  layout.rows.forEach((row, index) => {
    const isHome = row.home !== null, name = isHome ? layout.households[row.home] : row.name;
    row.cells = addRow(name);
    if (row.tie) return;
    row.mark = isHome ? draw(svg, "circle", { cx: x(row), cy: y(index), r: 6 })
      : draw(svg, "rect", { x: x(row) - 9, y: y(index) - 3, width: 18, height: 6 });
    if (!isHome || !layout.has_battery[row.home]) return;
    row.bar = add(row.cells.charge, "progress");
    row.percent = add(row.cells.charge, "span");
    row.button = add(row.cells.box, "button", "", "Fail battery");
    row.button.onclick = () => act(state.failed.includes(row.home) ? "repair" : "fail", name);
  });
  for (const chart of CHARTS) {
    const figure = add(byId("charts"), "figure"), caption = add(figure, "figcaption");
    add(caption, "b", "", chart.title);
    for (const [label, , colour] of chart.series) add(caption, "span", "", label).style.setProperty("--colour", colour);
    chart.svg = draw(figure, "svg", { height: CHART_PX, role: "img", "aria-label": chart.title });
  }
}

function showFeeder(plant) {
  say(gridRow.flow, flow(plant.grid_w));
  say(gridRow.detail, !layout.has_grid ? "none" : plant.grid_up ? "up" : "down");
  for (const { tie, cells, line, ends } of layout.rows.filter(row => row.tie)) {
    const open = plant.cut_lines.includes(tie), sent = plant.line_w[tie];
    line.classList.toggle("open", open);
    const [from, to] = (sent < 0 ? ends.toReversed() : ends).map(end => layout.rows[end].name);
    say(cells.flow, open ? "line cut" : watts(Math.abs(sent)));
    say(cells.detail, `a line that closes a loop, from ${from} to ${to}`);
  }
  for (const row of layout.rows.filter(row => !row.tie)) {
    const { cells, home, bus } = row, volts = bus === null ? plant.household_v[home] : plant.bus_v[bus];
    const open = bus === 0 ? !plant.grid_up : plant.cut_lines.includes(bus), pu = volts / layout.nominal_v;
    row.line.classList.toggle("open", open);
    say(cells.flow, open && bus ? "line cut" : flow(bus === null ? plant.drawn_w[home] : plant.line_w[bus]));
    say(cells.volts, `${fixed(volts, 1)} V`);
    cells.volts.classList.toggle("bad", pu < layout.band_pu[0] || pu > layout.band_pu[1]);
    if (home === null) continue;
    const dark = plant.dark[home], failed = plant.failed.includes(home);
    for (const element of [cells.box, row.mark]) element.classList.toggle("dark", dark);
    say(cells.name, (dark ? "DARK " : "") + layout.households[home]);
    const battery = failed ? "failed" : row.bar ? watts(plant.battery_w[home]) : "none";
    say(cells.detail, `PV ${watts(plant.pv_w[home])}, load ${watts(plant.load_w[home])}, battery ${battery}`);
    cells.detail.classList.toggle("bad", failed);
    if (!row.bar) continue;
    row.bar.value = plant.soc[home];
    say(row.percent, `${fixed(100 * plant.soc[home], 0)}%`);
    say(row.button, state.failed.includes(home) ? "Repair" : "Fail battery");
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
    draw(svg, "rect", { x: from, y: top, width: x(point) - from + 0.5, height: bottom - top });
  });
  const zeroFits = low < 0 && y(0) < bottom - 12 && y(0) > top + 12;
  for (const value of zeroFits ? [low, 0, high] : [low, high]) {
    draw(svg, "line", { x1: left, x2: right, y1: y(value), y2: y(value) });
    draw(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  draw(svg, "text", { x: left, y: CHART_PX - 3 }, state.ends[0]);
  draw(svg, "text", { x: right, y: CHART_PX - 3, "text-anchor": "end" }, state.ends[1]);
  for (const [, key, stroke] of series) {
    draw(svg, "polyline", { stroke, points: points.map(point => `${x(point)},${y(point[key] * scale)}`).join(" ") });
  }
}

function showTables() {
  byId("service").replaceChildren();
  for (const [label, text] of state.service.length ? state.service : [["", "Nothing is recorded yet."]]) {
    add(byId("service"), "dt", "", label);
    add(byId("service"), "dd", "", text);
  }
  byId("kits").replaceChildren();
  for (const kit of state.kits) {
    const row = add(byId("kits"), "tr", ["stale", "stopped", "safe"].includes(kit.link) ? "bad" : "");
    const figures = [kit.asked_w, kit.measured_w, kit.rms_w].map(value => fixed(value, 2));
    for (const text of [kit.household, kit.link, ...figures, fixed(kit.round_trip_ms, 1)]) add(row, "td", "", text);
  }
}

function showStatus(text, bad) {
  say(byId("status"), [refusal, text].join(" ").trim());
  byId("status").classList.toggle("bad", bad || refusal !== "");
}

function situation({ plant, cut, over }) {
  if (over) return [over === "complete" ? "The run is complete." : `The run has ended: ${over}.`, over !== "complete"];
  if (!plant) return ["Preparing the controller.", false];
  const dark = plant.dark.filter(Boolean).length, lights = dark ? `${dark} of ${layout.household_count} households dark.` : "Nobody is dark.";
  const grid = !layout.has_grid ? "Off grid." : plant.grid_up ? (cut ? "The grid is cut from the next plant step." : "Grid up.")
    : cut ? "Grid down, cut by hand." : "Grid down.";
  return [`${grid} ${lights}`, dark > 0 || cut || (layout.has_grid && !plant.grid_up)];
}

function show(changed) {
  const late = state.late_steps ? ` · late steps: ${state.late_steps}` : "";
  say(byId("clock"), `${state.time ?? ""} · ${layout.controller} · speed ${layout.speed}${late}`);
  showStatus(...situation(state));
  byId("zero").hidden = !state.zero;
  byId("zero").classList.toggle("bad", !state.zero?.safe);
  say(byId("zero"), state.zero ? `${state.zero.safe ? "Stopped: " : ""}${state.zero.words}.` : "");
  say(byId("grid"), state.cut ? "Restore the grid" : "Cut the grid");
  for (const button of document.querySelectorAll("button:not(#stop)")) button.disabled = Boolean(state.over);
  byId("grid").disabled ||= !layout.has_grid;
  if (state.plant) showFeeder(state.plant);
  if (changed && state.points.length) CHARTS.forEach(chart => showChart(chart, state.points));
  showTables();
}

async function poll() {
  let answer;
  try {
    if (!layout) {
      layout = await call("layout");
      build();
    }
    answer = await call("state");
  } catch {
    if (!state?.over) showStatus("No contact with the bench, so these figures are old. Look at its terminal.", true);
  }
  document.body.classList.toggle("old", !answer);
  if (answer) {
    const changed = answer.time !== state?.time;
    state = answer;
    show(changed);
  }
  if (answer || !state?.over) setTimeout(poll, answer ? POLL_MS : 1000);
}

byId("grid").onclick = () => act(state.cut ? "restore" : "cut");
byId("stop").onclick = () => act("stop");
poll();
