// Where everything goes in a feeder's one-line diagram, for a given width.
//
// Poles and households stand in rows, like words on a page. A line to the next one runs straight across.
// All other lines hang from a "net": a bar above each row in which it has an end, and a spine that joins its bars.
// The busbar is a net whose spine runs down the left side. Other spines run down the right.
"use strict";

class Placing {
  // With more loops or spines than these, the two ends of each loop's line get a number and no wire.
  static MOST_LOOPS = 8;
  static MOST_SPINES = 3;
  static LEFT = 12;
  static INLET_X = 150; // where the grid converter meets the busbar

  // How many spines need room is known only once the rows are, so it may take a few tries.
  static of(wiring, size, width) {
    let placing, spines = 0, mostLoops = Placing.MOST_LOOPS;
    while ((placing = new Placing(wiring, size, width - spines * size.lane, mostLoops)).spines.length > spines) {
      if (placing.spines.length > Placing.MOST_SPINES && mostLoops) [spines, mostLoops] = [0, 0];
      else spines = placing.spines.length;
    }
    return placing;
  }

  constructor({ nodes, links, has_grid }, size, width, mostLoops) {
    const room = width - Placing.LEFT - 4;
    this.size = size;
    this.columns = Math.max(Math.min(Math.floor(room / size.pitch), nodes.length - 1), 1);
    this.step = Math.max(Math.min(room / this.columns, size.widest), size.pitch);
    this.places = nodes.map((_, index) => {
      const cell = Math.max(index - 1, 0); // node 0 is the busbar, which takes no cell
      const x = Placing.LEFT + ((cell % this.columns) + 0.5) * this.step;
      return { row: Math.floor(cell / this.columns), x, drops: 0, stubs: 0 };
    });
    this.rows = Array.from({ length: this.places.at(-1).row + 1 }, () => ({ bars: [] }));
    this.spines = []; // the last row of each that is in use
    this.sortLinks(nodes, links, mostLoops);
    for (const net of this.nets) this.route(net);
    this.height = has_grid ? 66 : 26;
    for (const row of this.rows) {
      row.y = this.height + Math.max(Placing.stack(row.bars) - 1, 0) * size.lane + size.drop;
      for (const bar of row.bars) bar.y = row.y - size.drop - bar.lane * size.lane;
      this.height = row.y + size.below;
    }
    for (const place of this.places) place.y = this.rows[place.row].y;
  }

  // Each link leads from its `owner` to a later `node`. It is `straight`, an end of one of the `nets`, or `numbered`.
  sortLinks(nodes, links, mostLoops) {
    const { places, size } = this, fed = new Set();
    const ends = links.map((link) => ({
      link, owner: Math.min(link.from, link.to), node: Math.max(link.from, link.to), sign: Math.sign(link.to - link.from),
    }));
    for (const end of ends) {
      end.closesLoop = end.owner > 0 && (nodes[end.node].parent !== end.owner || fed.has(end.node));
      if (nodes[end.node].parent === end.owner) fed.add(end.node);
    }
    const loops = ends.filter((end) => end.closesLoop);
    this.numbered = loops.length > mostLoops ? loops : [];
    const groups = [
      ...Map.groupBy(ends.filter((end) => !end.closesLoop), (end) => end.owner).values(),
      ...(this.numbered.length ? [] : loops.map((end) => [end])),
    ];
    [this.straight, this.nets] = [[], []];
    for (const group of groups.sort((a, b) => a[0].owner - b[0].owner)) {
      const [{ owner, node, closesLoop }] = group;
      const toNext = owner > 0 && group.length === 1 && !closesLoop;
      if (toNext && places[node].row === places[owner].row) this.straight.push(group[0]);
      else this.nets.push({ owner, ends: group, toNext });
    }
    for (const end of this.nets.flatMap((net) => net.ends)) {
      end.slot = places[end.node].drops++;
      end.x = places[end.node].x - (end.slot % 4) * size.slot;
    }
    const stub = (node) => places[node].x + [-1, 1, -2, 2][places[node].stubs++ % 4] * size.slot;
    for (const end of this.numbered) end.xs = [end.owner, end.node].map(stub);
  }

  // Gives a net its spine, the riser by which it leaves its owner, and its bars.
  route(net) {
    const own = this.places[net.owner], reached = Map.groupBy(net.ends, (end) => this.places[end.node].row);
    const last = Math.max(...reached.keys());
    if (net.owner === 0) net.spineX = 3;
    else if (last > own.row) {
      // A chain's turn into the next row begins below where its last turn ended, so the two share a spine.
      let free = this.spines.findIndex((used) => used < own.row + net.toNext);
      if (free < 0) free = this.spines.length;
      this.spines[free] = last;
      net.spineX = Placing.LEFT + this.columns * this.step + 1 + free * this.size.lane;
    }
    // The last of a row lets one net out sideways, which needs no bar above that row.
    net.sideways = net.owner > 0 && net.owner % this.columns === 0 && !own.hasSideways;
    if (net.sideways) own.hasSideways = true;
    else {
      own.hasRiser = true;
      net.riserX = net.owner ? own.x + this.size.riser : Placing.INLET_X + 14;
      if (!reached.has(own.row)) reached.set(own.row, []);
    }
    net.bars = new Map();
    for (const [row, ends] of reached) {
      const xs = [...ends.map((end) => end.x), net.spineX, row === own.row && net.riserX].filter(Number.isFinite);
      net.bars.set(row, { from: Math.min(...xs), to: Math.max(...xs), isBusbar: net.owner === 0 });
      this.rows[row].bars.push(net.bars.get(row));
    }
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
}
