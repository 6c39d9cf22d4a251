// A feeder's one-line diagram, from the data of diagram.py. Users' text reaches it only through textContent.
//
// Poles and households stand in rows, like words on a page. A line to the next one runs straight across.
// All other lines hang from a "net": a bar above each row in which it has an end, and a spine that joins its bars.
"use strict";

function shape(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// Text that is replaced under the pointer would swallow a click, and lose a selection.
function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const fixed = (value, digits) => (value === null ? "–" : (Number(value.toFixed(digits)) + 0).toFixed(digits));
const watts = (value) =>
  Math.abs(value) < 999.5 ? `${fixed(value, Math.abs(value) < 9.95 && value ? 1 : 0)}\u202fW` : `${fixed(value / 1000, 1)}\u202fkW`;

class Diagram {
  static MOST_IN_FULL = 64; // of nodes; in a larger feeder each household is a dot
  // With more loops or spines than these, the two ends of each loop's line get a number and no wire.
  static MOST_LOOPS = 8;
  static MOST_SPINES = 3;
  static FULL = { pitch: 106, widest: 132, bar: 38, riser: 33, drop: 30, lane: 8, below: 104 };
  static DOTS = { pitch: 15, widest: 26, bar: 0, riser: 6, drop: 12, lane: 4, below: 14 };
  static NOISE_W = 0.05;
  static INLET_X = 150; // where the grid converter meets the busbar

  static SYMBOLS = {
    pv(group) {
      shape(group, "path", { class: "panel", d: "M-7,1h18l-4,15h-18zM2,1l-4,15M-9,8.5h18" });
    },
    battery(group) {
      shape(group, "path", { class: "case", d: "M-6,2h12v17h-12zM-2.5,2v-2h5v2" });
      return shape(group, "rect", { class: "charge", x: -4.5, width: 9, y: 10, height: 7.5 });
    },
    load(group) {
      shape(group, "circle", { class: "lamp", cy: 9, r: 8.5 });
      shape(group, "path", { class: "filament", d: "M-6,3l12,12M6,3l-12,12" });
    },
    cut(group) {
      shape(group, "path", { class: "cross", d: "M-5,-5l10,10M5,-5l-10,10" });
    },
  };

  constructor(element, wiring) {
    Object.assign(this, wiring, { element, updates: [], width: 0, moment: null, chosen: null });
    this.dots = this.nodes.length - 1 > Diagram.MOST_IN_FULL;
    this.size = this.dots ? Diagram.DOTS : Diagram.FULL;
    this.readout = element.appendChild(Object.assign(document.createElement("p"), { className: "readout" }));
    this.svg = shape(element, "svg", { role: "img", "aria-label": "One-line diagram of the feeder" });
    this.svg.classList.toggle("dots", this.dots);
    this.addKey();
    this.fit();
    new ResizeObserver(() => requestAnimationFrame(() => this.fit())).observe(element);
  }

  show(moment) {
    this.moment = moment;
    const [cut, batteries, panels] = [moment.cut_lines, moment.failed_batteries, moment.failed_panels].map((own) => new Set(own));
    for (const update of this.updates) update({ ...moment, cut, batteries, panels });
  }

  fit() {
    const width = this.element.clientWidth;
    if (!width || width === this.width) return;
    this.width = width;
    // How many spines run down the right side is known only once the rows are.
    let plan, spines = 0, mostLoops = Diagram.MOST_LOOPS;
    while ((plan = this.plan(spines, mostLoops)).spines > spines) {
      if (plan.spines > Diagram.MOST_SPINES && mostLoops) [spines, mostLoops] = [0, 0];
      else spines = plan.spines;
    }
    this.draw(plan);
    if (this.moment) this.show(this.moment);
  }

  // Where everything goes.

  plan(spines, mostLoops) {
    const { pitch, widest, lane, drop, below } = this.size, left = 12;
    const room = this.width - left - 4 - spines * lane;
    const columns = Math.max(Math.min(Math.floor(room / pitch), this.nodes.length - 1), 1);
    const step = Math.max(Math.min(room / columns, widest), pitch);
    const places = this.nodes.map((_, index) =>
      index ? { row: Math.floor((index - 1) / columns), x: left + (((index - 1) % columns) + 0.5) * step, drops: 0, stubs: 0 } : { row: 0 });
    const { nets, straight, numbered } = this.sortLinks(places, mostLoops);
    const rows = Array.from({ length: places.at(-1).row + 1 }, () => ({ bars: [] }));
    const spineEnds = [];
    for (const net of nets) {
      const first = places[net.owner].row, last = Math.max(...net.ends.map((end) => places[end.node].row));
      if (net.owner === 0) net.spineX = 3;
      else if (last > first) {
        let free = spineEnds.findIndex((end) => end < first + (net.ends.length === 1 && net.ends[0].node === net.owner + 1));
        if (free < 0) free = spineEnds.length;
        spineEnds[free] = last;
        net.spineX = left + columns * step + 1 + free * lane;
      }
      const reached = Map.groupBy(net.ends, (end) => places[end.node].row);
      if (net.owner) net.riserX = places[net.owner].x + this.size.riser;
      // The last of a row leaves it sideways, and needs no bar.
      net.sideways = net.owner > 0 && net.owner % columns === 0 && !places[net.owner].leftSideways;
      if (net.sideways) places[net.owner].leftSideways = true;
      else if (!reached.has(first)) reached.set(first, []);
      places[net.owner].hasRiser ||= !net.sideways;
      net.bars = new Map();
      for (const [row, ends] of reached) {
        const xs = [...ends.map((end) => end.x), net.spineX, row === first ? net.riserX ?? Diagram.INLET_X + 14 : undefined].filter((x) => x !== undefined);
        const bar = { from: Math.min(...xs), to: Math.max(...xs), isBusbar: net.owner === 0 };
        net.bars.set(row, bar);
        rows[row].bars.push(bar);
      }
    }
    let top = this.has_grid ? 66 : 26;
    for (const row of rows) {
      const lanes = Diagram.stack(row.bars);
      row.y = top + Math.max(lanes - 1, 0) * lane + drop;
      for (const bar of row.bars) bar.y = row.y - drop - bar.lane * lane;
      top = row.y + below;
    }
    for (const place of places) place.y = rows[place.row].y;
    return { places, nets, straight, numbered, step, spines: spineEnds.length, height: top };
  }

  // Each link runs straight to the next node, is an end of a net, or gets a number.
  sortLinks(places, mostLoops) {
    const ends = this.links.map((link) => ({
      link, owner: Math.min(link.from, link.to), node: Math.max(link.from, link.to), sign: link.from < link.to ? 1 : -1,
    }));
    const fed = new Set(), feeds = (end) => this.nodes[end.node].parent === end.owner && !fed.has(end.node) && fed.add(end.node);
    const tree = new Set(ends.filter(feeds)), loops = ends.filter((end) => end.owner && !tree.has(end));
    const numbered = loops.length > mostLoops ? loops : [];
    const groups = [
      ...Map.groupBy(ends.filter((end) => !end.owner || tree.has(end)), (end) => end.owner).values(),
      ...(numbered.length ? [] : loops.map((end) => [end])),
    ];
    const straight = [], nets = [];
    for (const group of groups.sort((a, b) => a[0].owner - b[0].owner)) {
      const [{ owner, node }] = group;
      if (owner && group.length === 1 && tree.has(group[0]) && places[node].row === places[owner].row) straight.push(group[0]);
      else nets.push({ owner, ends: group });
    }
    for (const end of nets.flatMap((net) => net.ends)) {
      end.slot = places[end.node].drops++;
      end.x = places[end.node].x - (end.slot % 4) * (this.dots ? 2 : 12);
    }
    const stub = (node) => places[node].x + (this.dots ? 0 : [-14, 14, -26, 26][places[node].stubs++ % 4]);
    for (const end of numbered) end.xs = [end.owner, end.node].map(stub);
    return { nets, straight, numbered };
  }

  // Gives each of a row's bars a lane above the shorter ones that it overlaps, and the busbar the highest.
  static stack(bars) {
    bars.sort((a, b) => a.isBusbar - b.isBusbar || a.to - a.from - (b.to - b.from));
    bars.forEach((bar, index) => {
      const under = bars.slice(0, index).filter((other) => other.from <= bar.to + 2 && bar.from <= other.to + 2);
      bar.lane = Math.max(-1, ...under.map((other) => other.lane)) + 1;
    });
    return Math.max(-1, ...bars.map((bar) => bar.lane)) + 1;
  }

  // The drawing. Each part leaves in `updates` how it follows a moment.

  draw({ places, nets, straight, numbered, step, height }) {
    this.svg.replaceChildren();
    this.updates = [];
    this.stubsKey.hidden = !numbered.length;
    this.svg.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
    const [cards, wires, marks] = [0, 1, 2].map(() => shape(this.svg, "g"));
    const { bar: half } = this.size;
    for (const end of straight) {
      const [from, to] = [places[end.owner], places[end.node]], middle = (from.x + to.x) / 2;
      this.drawLine(wires, end, `M${from.x + half},${from.y}H${to.x - half}`, [middle, from.y, -90], [middle, from.y - 9, "middle"]);
    }
    for (const net of nets.toReversed()) this.drawNet(wires, net, places);
    numbered.forEach((end, index) => [end.owner, end.node].forEach((node, side) => {
      const x = end.xs[side], y = places[node].y, reach = this.dots ? 9 : 13;
      const line = this.drawLine(wires, { ...end, sign: side ? end.sign : -end.sign }, `M${x},${y - reach}V${y}`, [x, y - reach / 2, 0]);
      line.classList.add("numbered");
      if (!this.dots) shape(line, "text", { x, y: y - reach - 2, "text-anchor": "middle" }, index + 1);
    }));
    this.nodes.forEach((node, index) => index && this.drawNode(this.dots ? marks : cards, node, places[index], step));
    this.drawGrid(marks, nets[0].bars.get(0));
    this.updates.push((moment) => say(this.readout, this.chosen ? this.inWords(this.chosen, moment) : this.hint(moment)));
  }

  drawNet(layer, net, places) {
    const own = places[net.owner], bars = [...net.bars.values()];
    const ys = [...bars.map((bar) => bar.y), ...(net.sideways ? [own.y] : [])];
    let trunk = bars.map((bar) => `M${bar.from},${bar.y}H${bar.to}`).join("");
    if (ys.length > 1) trunk += `M${net.spineX},${Math.min(...ys)}V${Math.max(...ys)}`;
    if (net.sideways) trunk += `M${own.x + this.size.bar},${own.y}H${net.spineX}`;
    else if (net.owner) trunk += `M${own.x + Math.min(this.size.bar, this.size.riser)},${own.y}H${net.riserX}V${net.bars.get(own.row).y}`;
    const alone = net.owner > 0 && net.ends.length === 1;
    for (const end of net.ends) {
      const place = places[end.node], y = net.bars.get(place.row).y, middle = place.y - this.size.drop / 2 - 2 * this.dots;
      // There is room for a label to the right of the first drop, and to the left of the last.
      const right = end.slot === 0 && !place.hasRiser, left = end.slot === place.drops - 1 && !place.stubs;
      const label = right ? place.stubs < 2 && [end.x + 7, middle + 3, "start"] : left && [end.x - 7, middle + 3, "end"];
      const line = this.drawLine(layer, end, `${alone ? trunk : ""}M${end.x},${y}V${place.y}`, [end.x, middle, 0], label);
      if (!alone && !this.dots) shape(line, "circle", { class: "joint", cx: end.x, cy: y, r: 2.5 });
    }
    if (!alone) shape(layer, "path", { class: net.owner ? "wire" : "busbar", d: trunk });
  }

  drawLine(layer, { link, sign }, d, [x, y, turn], label) {
    const group = shape(layer, "g", { class: "line" });
    shape(group, "path", { class: "wire", d });
    if (link.line === null) return group;
    const title = shape(group, "title"), mark = shape(group, "g", { transform: `translate(${x},${y}) rotate(${turn})` });
    Diagram.SYMBOLS.cut(mark);
    const arrow = this.dots ? null : shape(mark, "path", { class: "arrow" });
    const text = label && !this.dots ? shape(group, "text", { x: label[0], y: label[1], "text-anchor": label[2] }) : null;
    this.updates.push(({ cut, line_w }) => {
      const open = cut.has(link.line), sent = open ? 0 : sign * (line_w?.[link.line - 1] ?? 0), flows = Math.abs(sent) >= Diagram.NOISE_W;
      group.classList.toggle("cut", open);
      const words = open ? "cut" : flows ? watts(Math.abs(sent)) : "";
      say(title, `Line ${link.name}${words && ": "}${words}`);
      arrow?.setAttribute("d", !flows ? "" : sent > 0 ? "M-4,-3h8l-4,7z" : "M-4,3h8l-4,-7z");
      if (text) say(text, words);
    });
    return group;
  }

  drawGrid(layer, busbar) {
    const group = shape(layer, "g", { class: "grid" }), inlet = Diagram.INLET_X;
    shape(group, "text", { x: 2, y: busbar.y - 8 }, this.has_grid ? "Busbar" : "Busbar, with no grid");
    if (!this.has_grid) return;
    shape(group, "path", { class: "wire", d: `M33,22H58M84,22H106M134,22H${inlet}V${busbar.y}` });
    shape(group, "circle", { class: "case", cx: 19, cy: 22, r: 14 });
    shape(group, "path", { class: "case", d: "M106,8h28v28h-28zM106,36l28,-28" });
    shape(group, "path", { class: "sign", d: "M11,22q4,-9 8,0t8,0M110,16q2.5,-5 5,0t5,0M121,27h9M121,31h9" });
    const breaker = shape(group, "path", { class: "wire breaker" });
    for (const cx of [58, 84]) shape(group, "circle", { class: "joint", cx, cy: 22, r: 2.5 });
    const state = shape(group, "text", { class: "name", x: inlet + 12, y: 26 }), power = shape(group, "text", { x: inlet + 12, y: 41 });
    this.updates.push(({ grid_up, grid_w }) => {
      group.classList.toggle("down", !grid_up);
      breaker.setAttribute("d", grid_up ? "M58,22H84" : "M58,22l22,-14");
      say(state, grid_up ? "Grid up" : "Grid down");
      say(power, grid_up && grid_w !== null ? `${watts(grid_w)} through the converter` : "");
    });
  }

  drawNode(layer, node, { x, y }, step) {
    const group = shape(layer, "g", { class: node.home === null ? "pole" : "home", transform: `translate(${x},${y})` });
    const title = shape(group, "title", {}, node.name), { bar: half } = this.size, { home } = node;
    if (home === null) {
      shape(group, "path", { class: "bus", d: this.dots ? "M-2,0h4" : `M${-half},0H${half}` });
      if (!this.dots) this.drawName(group, node, 18, step);
      return;
    }
    const box = this.dots ? { y: -9, height: 18 } : { y: 6, height: 90 };
    shape(group, "rect", { class: "card", x: 2 - step / 2, width: step - 4, rx: 6, ...box });
    if (this.dots) shape(group, "circle", { class: "lamp", r: 4.5 });
    else this.drawEquipment(group, node, step);
    group.onclick = () => {
      this.chosen = this.chosen === node ? null : node;
      if (this.moment) this.show(this.moment);
    };
    this.updates.push((moment) => {
      const dark = moment.dark[home], failed = moment.batteries.has(home) || moment.panels.has(home);
      const states = { dark, failed, short: !dark && moment.unserved_w?.[home] >= Diagram.NOISE_W, chosen: this.chosen === node };
      for (const [name, holds] of Object.entries(states)) group.classList.toggle(name, holds);
      say(title, this.inWords(node, moment));
    });
  }

  drawName(group, node, y, step) {
    const text = shape(group, "text", { class: "name", y }, node.label);
    if (text.getComputedTextLength() > step - 10) {
      text.setAttribute("textLength", step - 10);
      text.setAttribute("lengthAdjust", "spacingAndGlyphs");
    }
  }

  drawEquipment(group, node, step) {
    const { home } = node, { bar: half } = this.size, spread = Math.min(step / 3 - 2, half - 3), parts = {};
    shape(group, "path", { class: "bus", d: `M${-half},0H${half}` });
    ["pv", "battery", "load"].forEach((kind, place) => {
      if (!this[`has_${kind}`][home]) return;
      const part = shape(group, "g", { transform: `translate(${(place - 1) * spread},13)` });
      shape(part, "path", { class: "wire thin", d: "M0,-13V1" });
      parts[kind] = { part, level: Diagram.SYMBOLS[kind](part), text: shape(part, "text", { y: 32 }) };
      Diagram.SYMBOLS.cut(shape(part, "g", { transform: "translate(0,9)" }));
    });
    this.drawName(group, node, 61, step);
    const volts = shape(group, "text", { y: 75 }), state = shape(group, "text", { class: "state", y: 89 });
    this.updates.push((moment) => {
      const { pv, battery, load } = parts, soc = moment.soc?.[home], v = moment.household_v?.[home];
      const power = (values) => (values ? watts(values[home]) : "");
      const tell = (own, failed, words) => own && say(own.text, own.part.classList.toggle("cut", failed) ? "failed" : words);
      tell(pv, moment.panels.has(home), power(moment.pv_w));
      tell(battery, moment.batteries.has(home), soc === undefined ? "" : `${fixed(100 * soc, 0)}\u202f%`);
      tell(load, false, power(moment.load_w));
      const filled = 14 * Math.min(Math.max(soc ?? 0, 0), 1);
      battery?.level.setAttribute("height", filled);
      battery?.level.setAttribute("y", 17.5 - filled);
      say(volts, moment.remarks?.[home] ?? (v === undefined ? "" : `${fixed(v, 1)}\u202fV`));
      volts.classList.toggle("outside", v < this.band_v[0] || v > this.band_v[1]);
      const unserved = moment.unserved_w?.[home];
      say(state, moment.dark[home] ? "DARK" : unserved >= Diagram.NOISE_W ? `${watts(unserved)} short` : "");
    });
  }

  inWords({ name, home }, moment) {
    const known = (values, words) => values && words(values[home]);
    const battery = (w) => (Math.abs(w) < Diagram.NOISE_W ? "idle" : `${w > 0 ? "giving" : "taking"} ${watts(Math.abs(w))}`);
    const facts = [
      moment.dark[home] && "dark",
      moment.remarks?.[home],
      known(moment.household_v, (v) => `${fixed(v, 1)}\u202fV`),
      moment.panels.has(home) ? "PV failed" : this.has_pv[home] && known(moment.pv_w, (w) => `PV ${watts(w)}`),
      moment.batteries.has(home) ? "battery failed"
        : this.has_battery[home] && known(moment.soc, (soc) => `battery at ${fixed(100 * soc, 0)}\u202f% and ${battery(moment.battery_w[home])}`),
      this.has_load[home] && known(moment.load_w, (w) => `load ${watts(w)}`),
      known(moment.unserved_w, (w) => w >= Diagram.NOISE_W && `${watts(w)} not served`),
    ];
    return `${name}: ${facts.filter(Boolean).join(", ") || "lit"}`;
  }

  // Dots have no names, so those of the dark ones are written out.
  hint(moment) {
    if (!this.dots) return "";
    const dark = this.nodes.filter((node) => moment.dark[node.home]), more = dark.length - 12;
    const named = dark.length ? `Dark: ${dark.slice(0, 12).map((node) => node.label).join(", ")}${more > 0 ? ` and ${more} more` : ""}. ` : "";
    return `${named}Each dot is a household. Choose one for its figures.`;
  }

  addKey() {
    const key = this.element.appendChild(Object.assign(document.createElement("p"), { className: "key" }));
    const dot = (group) => shape(group, "circle", { class: "lamp", cy: 9, r: 4.5 });
    const cut = (group) => Diagram.SYMBOLS.cut(shape(group, "g", { class: "cut", transform: "translate(0,9)" }));
    const { pv, battery, load } = Diagram.SYMBOLS;
    const entries = this.dots
      ? [["Lit", dot], ["Short of power", dot, "short"], ["Dark", dot, "dark"], ["Failed equipment", dot, "failed"]]
      : [["PV", pv], ["Battery", battery], ["Load", load]];
    for (const [words, symbol, state = ""] of [...entries, [this.dots ? "Cut line" : "Cut or failed", cut]]) {
      const entry = key.appendChild(document.createElement("span"));
      symbol(shape(shape(entry, "svg", { viewBox: "-12 -2 24 22", class: this.dots ? "dots" : "" }), "g", { class: state }));
      entry.append(words);
    }
    const words = this.dots ? "A blue stub is one end of a line that closes a loop." : "Blue stubs with the same number are one line.";
    this.stubsKey = key.appendChild(Object.assign(document.createElement("span"), { textContent: words }));
  }
}
