// feederlab run village --controller "exec:node docs/examples/keep.js"
const answer = (message) => console.log(JSON.stringify(message));
let keepSoc;

require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const message = JSON.parse(line);
  if (message.type === "start") {
    keepSoc = message.options.keep_soc ?? 0.8;
    return answer({ fields: ["grid_up", "soc", "pv_w", "critical_w", "flexible_w"] });
  }
  const seen = message.observation;
  const allowed = seen.soc.map((soc) => (seen.grid_up || soc > 0.5 ? 1 : 0));
  const battery_w = seen.soc.map((soc, h) => {
    const short_w = seen.critical_w[0][h] + allowed[h] * seen.flexible_w[0][h] - seen.pv_w[0][h];
    return seen.grid_up && soc < keepSoc ? Math.min(short_w, -2) : short_w;
  });
  answer({ n: message.n, plan: { battery_w, flexible_allowed: allowed } });
});
