
// Draws the figures that Python prepared, keeps the charts over time in step, sorts tables and readies the printout.
// It follows diagram.js in one script.

const { charts, timeline, feeder, onDark } = JSON.parse(document.getElementById("data").textContent);
const DAY_S = 86400;
const root = document.documentElement, darkTheme = matchMedia("screen and (prefers-color-scheme: dark)");
const diagram = feeder && new Diagram(document.getElementById("feeder"), feeder.wiring);

// Plotly knows no CSS variables, so each drawing takes the theme's colours anew.
function template() {
  const style = getComputedStyle(document.body);
  const [paper, ink, soft, rule] = ["paper", "ink", "soft", "rule"].map((name) => style.getPropertyValue(`--${name}`));
  const axis = { automargin: true, gridcolor: rule, zerolinecolor: soft, ticklabelstandoff: 3, title: { standoff: 8 } };
  const narrow = document.body.clientWidth < 500;
  return {
    layout: {
      font: { family: style.fontFamily, size: narrow ? 11 : 12, color: soft },
      paper_bgcolor: paper,
      plot_bgcolor: paper,
      margin: { l: narrow ? 48 : 68, r: narrow ? 16 : 30, t: 10, b: 30 },
      xaxis: { ...axis, showgrid: false, ticks: "outside", tickcolor: soft },
      yaxis: axis,
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal", maxheight: 1 },
      hoverlabel: { bgcolor: paper, bordercolor: soft, font: { color: ink }, align: "left", namelength: -1 },
      modebar: { orientation: "v", bgcolor: paper, color: soft, activecolor: ink },
    },
  };
}

// A copy of a part of a figure, in the theme's colours.
function themed(part, isColour = false) {
  if (Array.isArray(part)) return part.map((item) => themed(item, isColour));
  if (part && typeof part === "object") {
    return Object.fromEntries(Object.entries(part).map(([key, value]) => [key, themed(value, key.includes("color"))]));
  }
  return (isColour && darkTheme.matches && !root.classList.contains("printing") && onDark[part]) || part;
}

// Plotly's own way of following the window is too late for a printout.
const size = (element) => ({ width: element.clientWidth, height: element.clientHeight });
const config = (element, own) => ({
  displaylogo: false,
  showTips: false,
  // Named one by one, since plotly's own choice includes uploading the chart.
  modeBarButtons: [["zoom2d", "pan2d", "toImage"]],
  toImageButtonOptions: { filename: element.id, scale: 2 },
  ...own,
});

// Plotly takes a number for a moment in the browser's zone, but leaves a date's text as it is.
const wall = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 19);

function wallSeconds(text) {
  const [year, month, day, hour = 0, minute = 0, second = 0] = text.split(/[-T :]/).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) / 1000 + second;
}

const overTime = new Map(); // the charts over time that have been drawn, each with its times
let view = timeline.views?.["Whole run"];

function shading(spans, name, colour) {
  const at = (seconds) => wall(seconds).replace("T", "_");
  const path = spans.map(([from, to]) => `M${at(from)},0L${at(from)},1L${at(to)},1L${at(to)},0Z`).join("");
  // The edge keeps a short span visible in a long run.
  const look = { fillcolor: colour, line: { color: colour, width: 0.6 }, layer: "below" };
  return path ? [{ type: "path", path, xref: "x", yref: "paper", name, showlegend: true, ...look }] : [];
}

// A year has too many points to draw briskly. Of those in view, keep each line's extremes in every stretch
// of about two pixels; zooming in brings the others back.
function rowsInView(times, traces) {
  const first = Math.max(times.findIndex((time) => time >= view[0]) - 1, 0);
  const end = Math.min(times.findLastIndex((time) => time <= view[1]) + 2, times.length);
  const width = end - first > 3500 ? Math.ceil((end - first) / 500) : 1;
  const rows = new Set([first, end - 1]);
  for (let start = first; start < end; start += width) {
    for (const { y } of traces) {
      let low = start, high = start;
      for (let row = start + 1; row < Math.min(start + width, end); row++) {
        if (y[row] === null) continue;
        if (y[low] === null || y[row] < y[low]) low = row;
        if (y[high] === null || y[row] > y[high]) high = row;
      }
      rows.add(low).add(high);
    }
  }
  return [...rows].sort((a, b) => a - b);
}

function drawOverTime(element) {
  const { data, layout } = charts[element.id];
  const times = overTime.get(element);
  const rows = rowsInView(times, data.filter((trace) => trace.divisor));
  const x = rows.map((row) => wall(times[row]));
  const crowded = view[1] - view[0] > 45 * DAY_S; // bold lines would black out the areas behind them
  const traces = data.map(({ divisor, ...trace }) => {
    if (!divisor) return trace;
    const y = rows.map((row) => (trace.y[row] === null ? null : trace.y[row] / divisor));
    return { ...trace, x, y, line: { ...trace.line, width: trace.line.width / (crowded && trace.line.width > 1 ? 4 : 1) } };
  });
  const own = themed(layout);
  for (const name of ["yaxis", "yaxis2"]) if (own[name]) own[name].fixedrange = true;
  own.xaxis = { ...own.xaxis, ...dateAxis(), range: view.map(wall), showspikes: true, spikethickness: -1 };
  own.shapes = [
    ...shading(timeline.outages, "Outage", "rgba(123,135,148,0.25)"),
    ...shading(timeline.filled, "Weather filled in", "rgba(240,228,66,0.3)"),
    ...(own.shapes ?? []),
  ];
  const readersChoices = { legend: { uirevision: 1 }, modebar: { uirevision: 1 } }; // outlast a redraw
  const shared = { template: template(), ...size(element), hovermode: "x unified", showlegend: true, ...readersChoices };
  return Plotly.react(element, themed(traces), { ...shared, ...own }, config(element, { doubleClick: false }));
}

function dateAxis() {
  const formats = [[0, "%H:%M\n%-d %b %Y"], [DAY_S * 1000 - 1, "%-d %b\n%Y"], ["M1", "%b\n%Y"]];
  return {
    type: "date",
    hoverformat: "%a %-d %b %Y, %H:%M",
    tickformatstops: formats.map(([from, value], i) => ({ dtickrange: [from, formats[i + 1]?.[0] ?? null], value })),
  };
}

const unfolded = () => [...document.querySelectorAll(".chart")].filter((element) => !element.closest("details:not([open])"));

function show(range) {
  view = range;
  return Promise.all(unfolded().filter((element) => overTime.has(element)).map(drawOverTime));
}

const drawn = new Set();

function redraw(element) {
  if (overTime.has(element)) return drawOverTime(element);
  const { data, layout } = themed(charts[element.id]);
  const xaxis = layout.xaxis?.type === "date" ? { ...dateAxis(), ...layout.xaxis } : layout.xaxis;
  const whole = { template: template(), ...size(element), uirevision: 1, ...layout, xaxis };
  return Plotly.react(element, data, whole, config(element, { doubleClick: "reset" }));
}

async function draw(element) {
  const { gaps_s, picks_day } = charts[element.id];
  if (drawn.has(element)) return redraw(element);
  drawn.add(element);
  // Plotly would take a swipe for a zoom. A tap still reaches it, as the mouse events that follow.
  element.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  let time = 0;
  if (gaps_s) overTime.set(element, gaps_s.map((gap) => (time += gap)));
  await redraw(element);
  if (gaps_s) {
    element.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) {
        show(element.layout.xaxis.range.map(wallSeconds));
      }
    });
    element.on("plotly_doubleclick", () => show(timeline.views["Whole run"]));
  }
  if (picks_day) {
    element.on("plotly_click", ({ points }) => {
      const midnight = wallSeconds(points[0].x.slice(0, 10));
      show([midnight, midnight + DAY_S]);
    });
  }
}

function sortBy(heading) {
  const rising = heading.ariaSort !== "ascending";
  for (const other of heading.parentElement.children) other.ariaSort = null;
  heading.ariaSort = rising ? "ascending" : "descending";
  const body = heading.closest("table").tBodies[0];
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const figure = (row) => parseFloat(text(row).replace(/[,<]/g, ""));
  const order = (a, b) => figure(a) - figure(b) || text(a).localeCompare(text(b), "en", { numeric: true });
  body.append(...[...body.rows].sort((a, b) => (rising ? order(a, b) : order(b, a))));
}

// A table that is wider than the paper is printed in parts, each with the columns that name a row.
function splitForPaper(box) {
  const table = box.firstElementChild, room = box.clientWidth;
  if (table.offsetWidth <= room + 1) return;
  const widths = [...table.rows[0].cells].map((cell) => cell.offsetWidth);
  const sum = (columns) => columns.reduce((total, column) => total + widths[column], 0);
  const keys = [...widths.keys()].slice(0, Number(box.dataset.keys));
  while (keys.length > 1 && sum(keys) > 0.7 * room) keys.pop();
  const parts = [[...keys]];
  for (let column = keys.length; column < widths.length; column++) {
    if (parts.at(-1).length > keys.length && sum([...parts.at(-1), column]) > room) parts.push([...keys]);
    parts.at(-1).push(column);
  }
  for (const columns of parts) {
    const part = box.appendChild(Object.assign(table.cloneNode(true), { id: "", className: "part" }));
    for (const row of part.rows) row.replaceChildren(...columns.map((column) => row.cells[column]));
  }
  table.hidden = true;
}

// The class gives the page the paper's width at once, since nothing can be drawn once printing has begun.
function readyForPaper() {
  if (root.classList.contains("printing")) return;
  const folded = [...document.querySelectorAll("details:not([open])")], scrolled = scrollY;
  root.classList.add("printing");
  for (const fold of folded) fold.open = true;
  document.querySelectorAll(".scroll").forEach(splitForPaper);
  diagram?.fit();
  unfolded().forEach(draw);
  addEventListener("afterprint", () => {
    root.classList.remove("printing");
    for (const fold of folded) fold.open = false;
    for (const part of document.querySelectorAll("table.part")) part.remove();
    for (const table of document.querySelectorAll("table")) table.hidden = false;
    diagram?.fit();
    unfolded().forEach(draw);
    scrollTo(0, scrolled);
  }, { once: true });
}

async function start() {
  diagram?.show(feeder.moment);
  for (const button of document.querySelectorAll("#views button")) {
    button.onclick = () => show(timeline.views[button.textContent]);
  }
  for (const heading of document.querySelectorAll("th")) heading.onclick = () => sortBy(heading);
  addEventListener("beforeprint", readyForPaper);
  darkTheme.addEventListener("change", () => unfolded().forEach(draw));
  for (const fold of document.querySelectorAll("details.figure")) {
    fold.addEventListener("toggle", () => fold.open && draw(fold.querySelector(".chart")));
  }
  let width = innerWidth, timer;
  addEventListener("resize", () => {
    if (width === innerWidth) return; // a phone's address bar changes the height at every swipe
    width = innerWidth;
    clearTimeout(timer);
    timer = setTimeout(() => unfolded().forEach(draw), 100);
  });
  for (const element of unfolded()) {
    await new Promise((resolve) => setTimeout(resolve)); // lets the page be read meanwhile
    await draw(element);
  }
  document.body.dataset.ready = "true";
}

start();
