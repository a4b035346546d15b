// Draws the plots of report.html with plotly.js, from the JSON that page.py puts beside it.
// A frame is one burst that history.py kept, and one step of the slider.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const site = data.site;
const GREY = "#c4c4c4";
const TRAIL_FRAMES = 30;
const ARROW_S = 1;
const OPEN_NODES = 6; // the others are drawn once they are opened
const MAX_MARKERS = 4000; // in a plot; more make it sluggish
const RANGE = "Bistatic range (m)";
const RATE = "Range rate (m/s)";
// A footprint of unit length and width, headed along x. Its front corners are cut, to show that.
const FOOTPRINT = [[-1, -1], [0.7, -1], [1, -0.5], [1, 0.5], [0.7, 1], [-1, 1], [-1, -1]];

// The data

const bytes = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
const doubles = (base64) => new Float64Array(bytes(base64).buffer);
const startS = data.times_s[0] > 1e5 ? data.times_s[0] : 0; // a radio's clock may count from 1970
const TIME = startS ? `Time (s) after ${startS.toFixed(3)} s` : "Time (s)";

function rowsOf({ columns, values }) {
  const cells = doubles(values);
  return Array.from({ length: cells.length / columns.length }, (_, index) => {
    const row = {};
    columns.forEach((name, at) => (row[name] = cells[index * columns.length + at]));
    row.time_s -= startS;
    return row;
  });
}

const tables = {};
for (const [name, table] of Object.entries(data.tables)) tables[name] = rowsOf(table);

function grouped(rows, key) {
  const groups = new Map();
  for (const row of rows) {
    const name = typeof key === "function" ? key(row) : row[key];
    if (!groups.has(name)) groups.set(name, []);
    groups.get(name).push(row);
  }
  return groups;
}

const column = (rows, key) => rows.map((row) => row[key]);
const ofNode = (rows, node) => rows.filter((row) => row.node === node);
const atFrame = (rows, frame) => rows.filter((row) => row.frame === frame);
const isSameBurst = (one, other) => Math.abs(one - other) < data.interval_s / 2;
const colour = (index) => site.colours[index % site.colours.length];
const nearest = (items, distance) =>
  items.reduce((best, item) => (distance(item) < distance(best) ? item : best), items[0]);
// Plotly reads tags and entities in its labels, and a name must stay text.
const text = (name) => String(name).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

// The parts of a plot

const followers = []; // each is called with the slider's frame
const slider = document.getElementById("slider");

function follow(show) {
  followers.push(show);
  show(Number(slider.value));
}

function element(parent, tag, properties = {}) {
  const within = typeof parent === "string" ? document.getElementById(parent) : parent;
  return within.appendChild(Object.assign(document.createElement(tag), properties));
}

// All plots of a row must be there before the first is drawn, since they share its width.
const plots = (parent, ...ids) => ids.map((id) => element(parent, "div", { id, className: "plot" }));

function draw(plot, traces, title, xLabel, yLabel, more = {}) {
  const axis = (label, own) => ({ title: { text: label, standoff: 6 }, zeroline: false, automargin: true, ...own });
  const layout = {
    title: { text: title, font: { size: 14 } },
    font: { family: "system-ui, sans-serif", size: 12 },
    margin: { l: 56, r: 16, t: title ? 34 : 10, b: 44 },
    showlegend: false,
    hovermode: "closest",
    uirevision: "keeps the zoom",
    ...more,
    xaxis: axis(xLabel, more.xaxis),
    yaxis: axis(yLabel, more.yaxis),
  };
  const modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  Plotly.react(plot, traces, layout, { responsive: true, displaylogo: false, modeBarButtons });
}

/** Many lines as one trace with gaps. Each line is a list of [x, y]. */
function lines(paths, line, more = {}) {
  const points = paths.flatMap((path) => [...path, [null, null]]);
  return { x: column(points, 0), y: column(points, 1), mode: "lines", hoverinfo: "skip", line, ...more };
}

const curves = (rows, key, x, y) =>
  [...grouped(rows, key).values()].map((own) => own.map((row) => [row[x], row[y]]));

/** One trace for each colour, however many tracks there are. */
const byColour = (rows, trace) =>
  [...grouped(rows, (row) => colour(row.track))].map(([color, own]) => trace(own, color));

const trackLines = (rows, x, y, width, more) =>
  byColour(rows, (own, color) => lines(curves(own, "track", x, y), { color, width }, more));

/** A plot against time, with a line at the slider's. */
function drawOverTime(plot, traces, title, yLabel, more = {}) {
  const [first, last] = [data.times_s[0] - startS, data.times_s.at(-1) - startS];
  const margin = Math.max((last - first) / 50, data.interval_s / 2);
  const line = { color: "#555", width: 1, dash: "dot" };
  const timeOf = (frame) => data.times_s[frame] - startS;
  const shapes = [{ type: "line", yref: "paper", x0: timeOf(slider.value), x1: timeOf(slider.value), y0: 0, y1: 1, line }];
  draw(plot, traces, title, TIME, yLabel, { ...more, shapes, xaxis: { range: [first - margin, last + margin] } });
  followers.push((frame) => Plotly.relayout(plot, { "shapes[0].x0": timeOf(frame), "shapes[0].x1": timeOf(frame) }));
}

/** One curve for each node that has the figure. */
function nodeCurves(rows, key, factor = 1) {
  const known = rows.filter((row) => Number.isFinite(row[key]));
  return [...grouped(known, "node")].map(([node, own]) => ({
    x: column(own, "time_s"),
    y: own.map((row) => factor * row[key]),
    name: text(site.nodes[node].name),
    mode: own.length > 1 ? "lines" : "markers",
    line: { color: colour(node), width: 1.5 },
  }));
}

function drawNodeFigures(parent, rows, figures, ...others) {
  const shown = figures
    .map(([key, title, unit, factor]) => ({ key, title, unit, traces: nodeCurves(rows, key, factor) }))
    .filter(({ traces }) => traces.length);
  const made = plots(parent, ...shown.map(({ key }) => `${parent}-${key}`), ...others);
  shown.forEach(({ traces, title, unit }, at) =>
    drawOverTime(made[at], traces, title, unit, { showlegend: at === shown.length - 1 }));
  return made.slice(shown.length);
}

// The tracks

function outline({ x_m, y_m, length_m, width_m, heading_rad }) {
  const [cosine, sine] = [Math.cos(heading_rad), Math.sin(heading_rad)];
  return FOOTPRINT.map(([along, across]) => [
    x_m + (along * length_m * cosine - across * width_m * sine) / 2,
    y_m + (along * length_m * sine + across * width_m * cosine) / 2,
  ]);
}

const outlines = (rows) => rows.filter((row) => row.length_m > 0).map(outline);
const arrow = (row) => [[row.x_m, row.y_m], [row.x_m + ARROW_S * row.vx_mps, row.y_m + ARROW_S * row.vy_mps]];
const marks = (rows, marker, more) =>
  ({ x: column(rows, "x_m"), y: column(rows, "y_m"), mode: "markers", hoverinfo: "text", marker, ...more });

function describe(row) {
  const place = site.has_origin ? `<br>${row.latitude_deg.toFixed(7)}°, ${row.longitude_deg.toFixed(7)}°` : "";
  const size = row.length_m > 0 ? `<br>${row.length_m.toFixed(1)} m by ${row.width_m.toFixed(1)} m` : "";
  return `Track ${row.track}: ${Math.hypot(row.vx_mps, row.vy_mps).toFixed(1)} m/s` +
    `<br>(${row.x_m.toFixed(2)}, ${row.y_m.toFixed(2)}) m ± ${row.std_m.toPrecision(2)} m${place}${size}`;
}

function nodeMarks() {
  const places = [...grouped(site.nodes, (node) => String(node.position_m.slice(0, 2))).values()];
  return {
    x: places.map(([node]) => node.position_m[0]),
    y: places.map(([node]) => node.position_m[1]),
    text: places.map((there) => text(column(there, "name").join(", "))),
    mode: "markers+text",
    textposition: "top center",
    hoverinfo: "x+y",
    cliponaxis: false,
    marker: { color: "#000", size: 12, symbol: places.map((_, at) => (at ? "triangle-up" : "star")) },
  };
}

/** The limits that hold the nodes and all tracks, or without any the area too. */
function view(axis, key) {
  const seen = tables.tracks.length ? column(tables.tracks, key) : [site.area_m[axis], site.area_m[axis + 2]];
  const values = [...site.nodes.map((node) => node.position_m[axis]), ...seen].sort((a, b) => a - b);
  const margin = Math.max(0.08 * (values.at(-1) - values[0]), 5);
  return [values[0] - margin, values.at(-1) + margin];
}

function drawMap() {
  const [plot] = plots("tracks", "map");
  plot.classList.add("tall");
  const [x0, y0, x1, y1] = site.area_m;
  const [xRange, yRange] = [view(0, "x_m"), view(1, "y_m")];
  const background = [
    lines(site.walls, { color: "#8a7968", width: 4 }),
    lines(curves(tables.truth, "target", "x_m", "y_m"), { color: "#dcdcdc", width: 4 }),
    ...trackLines(tables.tracks, "x_m", "y_m", 1, { opacity: 0.5 }),
    nodeMarks(),
  ];
  follow((frame) => {
    const [tracks, truth] = [atFrame(tables.tracks, frame), atFrame(tables.truth, frame)];
    const alive = new Set(column(tracks, "track"));
    const trails = tables.tracks.filter(
      (row) => row.frame <= frame && row.frame > frame - TRAIL_FRAMES && alive.has(row.track));
    const colours = tracks.map((row) => colour(row.track));
    const traces = [
      ...background,
      lines(outlines(truth), { width: 0 }, { fill: "toself", fillcolor: GREY }),
      marks(truth, { color: GREY, size: truth.map((row) => (row.length_m > 0 ? 4 : 17)), opacity: 1 },
        { name: "truth", hovertext: truth.map((row) => `Truth: ${text(data.targets[row.target] ?? row.target)}`) }),
      ...trackLines(trails, "x_m", "y_m", 2.5),
      ...byColour(tracks, (own, color) => lines(outlines(own), { color, width: 2 })),
      lines(tracks.map(arrow), { color: "#000", width: 1 }),
      marks(tracks, { color: colours, size: 8 }, {
        name: "tracks",
        mode: "markers+text",
        text: tracks.map((row) => `<b>${row.track}</b>`),
        textposition: "top right",
        textfont: { color: colours },
        hovertext: tracks.map(describe),
      }),
    ];
    draw(plot, traces, "", site.has_origin ? "East (m)" : "x (m)", site.has_origin ? "North (m)" : "y (m)", {
      xaxis: { range: [...xRange] },
      yaxis: { range: [...yRange], scaleanchor: "x" },
      shapes: [{ type: "rect", x0, y0, x1, y1, layer: "below", fillcolor: "#f5f5f5", line: { width: 0 } }],
    });
  });
  return `Star: the anchor. Shaded: the area. Black line: the next ${ARROW_S} s. Drag to zoom.`;
}

function drawRangeTracks() {
  const made = site.nodes.map((_, node) => plots("tracks", `range-${node}`, `rate-${node}`));
  site.nodes.forEach(({ name }, node) => {
    [["range_m", RANGE], ["rate_mps", RATE]].forEach(([key, label], at) => {
      made[node][at].style.flexBasis = "45%";
      const truth = curves(ofNode(tables.true_paths, node), "target", "time_s", key);
      const traces = [lines(truth, { color: GREY, width: 6 }), ...trackLines(ofNode(tables.ranges, node), "time_s", key, 2)];
      drawOverTime(made[node][at], traces, text(name), label);
    });
  });
  return "Positions need three nodes, or an array. These are each node's tracks in range.";
}

// The echoes

/** Of many paths, only the strongest in each cell of a grid over time and range rate. */
function strongest(paths) {
  if (paths.length <= MAX_MARKERS) return paths;
  const rates = column(paths, "rate_mps").sort((a, b) => a - b);
  const [frames, span] = [data.times_s.length, rates.at(-1) - rates[0] || 1];
  const cell = (row) => Math.floor((100 * row.frame) / frames) * 1000 + Math.round((50 * (row.rate_mps - rates[0])) / span);
  return [...grouped(paths, cell).values()].map((own) => nearest(own, (row) => -row.snr_db));
}

function drawDoppler(plot, node) {
  const paths = strongest(ofNode(tables.paths, node)).sort((one, other) => one.snr_db - other.snr_db);
  const inHertz = (rows) => rows.map((row) => ({ ...row, doppler_hz: row.rate_mps / site.mps_per_hz }));
  const truth = curves(inHertz(ofNode(tables.true_paths, node)), "target", "time_s", "doppler_hz");
  const colorbar = { title: { text: "The path's SNR (dB)", side: "right" }, thickness: 10 };
  const found = {
    x: column(paths, "time_s"),
    y: column(inHertz(paths), "doppler_hz"),
    customdata: paths.map((row) => [row.range_m, row.rate_mps]),
    hovertemplate: "%{customdata[0]:.1f} m, %{customdata[1]:.2f} m/s, %{marker.color:.1f} dB<extra></extra>",
    mode: "markers",
    marker: { size: 4, color: column(paths, "snr_db"), colorscale: "Viridis", showscale: paths.length > 0, colorbar },
  };
  drawOverTime(plot, [lines(truth, { color: GREY, width: 5 }), found], "Doppler shift of each path", "Doppler (Hz)");
}

function drawDelayDoppler(plot, node) {
  const maps = data.maps[node];
  if (!maps) {
    plot.textContent = "No delay-Doppler map: this node's samples were not processed here, or its port map is not connected.";
    plot.classList.add("key");
    return;
  }
  let shown = null;
  follow((frame) => {
    const map = nearest(maps, (one) => Math.abs(one.time_s - data.times_s[frame]));
    if (map === shown) return;
    shown = map;
    const cells = Array.from(bytes(map.half_db), (level) => level / 2);
    const z = Array.from({ length: cells.length / map.columns }, (_, row) =>
      cells.slice(row * map.columns, (row + 1) * map.columns));
    const [[x0, y0], [dx, dy]] = [map.first, map.step];
    const zmax = cells.reduce((most, level) => Math.max(most, level), 20);
    const levels = {
      type: "heatmap", z, x0, dx, y0, dy, zmin: 0, zmax, colorscale: "Viridis",
      colorbar: { title: { text: "dB over the noise", side: "right" }, thickness: 10 },
      hovertemplate: "%{x:.1f} m, %{y:.1f} m/s, %{z} dB<extra></extra>",
    };
    const title = `Delay-Doppler map at ${(map.time_s - startS).toFixed(2)} s`;
    const [ranges, rates] = site.nodes[node].limits;
    draw(plot, [levels], title, RANGE, RATE, { xaxis: { range: [...ranges] }, yaxis: { range: [...rates] } });
  });
}

function drawEchoes() {
  document.getElementById("echoes-key").textContent =
    "Only a few bursts' maps are kept, and the one nearest to the slider is shown." +
    (site.rejects_static ? " What stands still is removed from the maps, but may be among the paths, at 0 Hz." : "") +
    (tables.truth.length ? " Grey: the truth." : "");
  site.nodes.forEach(({ name }, node) => {
    const section = element("echoes", "details", { open: node < OPEN_NODES });
    element(section, "summary", { textContent: name });
    const row = element(section, "div", { className: "row" });
    const fill = () => {
      if (!section.open || row.hasChildNodes()) return;
      const [map, doppler] = plots(row, `delay-doppler-${node}`, `doppler-${node}`);
      drawDelayDoppler(map, node);
      drawDoppler(doppler, node);
    };
    section.addEventListener("toggle", fill);
    fill();
  });
}

// The link and the errors

function drawLink() {
  const figures = [["snr_db", "All paths over the noise", "dB"], ["evm", "Error vector magnitude", "%", 100]];
  const decoders = Object.entries(data.symbols);
  const [plot] = drawNodeFigures("link", tables.link, figures, ...(decoders.length ? ["constellation"] : []));
  const traces = decoders.map(([node, symbols]) => ({
    x: Array.from(doubles(symbols).filter((_, at) => at % 2 === 0)),
    y: Array.from(doubles(symbols).filter((_, at) => at % 2 === 1)),
    mode: "markers",
    hoverinfo: "skip",
    marker: { size: 3, color: colour(Number(node)) },
  }));
  if (plot) draw(plot, traces, "Symbols of the last burst", "In phase", "Quadrature", { yaxis: { scaleanchor: "x" } });
}

function drawErrors() {
  const [found, truth, distance, title] = site.gives_positions
    ? [tables.tracks, tables.truth, (a, b) => Math.hypot(a.x_m - b.x_m, a.y_m - b.y_m), "vehicle"]
    : [tables.ranges, tables.true_paths, (a, b) => Math.abs(a.range_m - b.range_m), "range"];
  const truths = grouped(truth, "frame");
  const errors = found.flatMap((row) => {
    const same = (truths.get(row.frame) ?? []).filter((one) => one.node === row.node && isSameBurst(one.time_s, row.time_s));
    return same.length ? [{ ...row, error_m: distance(row, nearest(same, (one) => distance(row, one))) }] : [];
  });
  if (!errors.length) return;
  const [plot] = plots("errors", "error");
  const traces = trackLines(errors, "time_s", "error_m", 1.5);
  drawOverTime(plot, traces, `From each track to the nearest true ${title}`, "Distance (m)", { yaxis: { rangemode: "tozero" } });
}

// The slider

function showFrame() {
  const frame = Number(slider.value);
  followers.forEach((show) => show(frame));
}

function startClock() {
  const tracks = site.gives_positions ? tables.tracks : tables.ranges;
  const counts = data.times_s.map(() => 0);
  tracks.forEach((row) => counts[row.frame]++);
  slider.max = data.times_s.length - 1;
  slider.value = counts.lastIndexOf(Math.max(...counts)); // it opens on the busiest moment
  slider.addEventListener("input", showFrame);
  document.getElementById("clock").hidden = false;
  follow((frame) => {
    document.getElementById("time").textContent =
      `${(data.times_s[frame] - startS).toFixed(2)} s: ${counts[frame]} track${counts[frame] === 1 ? "" : "s"}`;
  });
  const play = document.getElementById("play");
  let timer = null;
  const step = () => {
    slider.stepUp();
    showFrame();
    if (slider.value === slider.max) play.click();
  };
  play.addEventListener("click", () => {
    if (timer === null && slider.value === slider.max) slider.value = 0;
    timer = timer === null ? setInterval(step, 150) : clearInterval(timer) ?? null;
    play.textContent = timer === null ? "Play" : "Pause";
  });
  if (data.stride > 1) {
    document.getElementById("thinning").textContent =
      `The plots show one burst in ${data.stride}. The tables and the CSV files cover all.`;
  }
}

const key = document.getElementById("tracks-key");
if (data.times_s.length) {
  startClock();
  key.textContent = (site.gives_positions ? drawMap() : drawRangeTracks()) + (tables.truth.length ? " Grey: the truth." : "");
  drawNodeFigures("health", tables.signal, [
    ["level_db", "Received level", "dB"],
    ["noise_db", "Noise floor", "dB"],
    ["cfo_hz", "Carrier frequency offset", "Hz"],
  ]);
  drawEchoes();
  drawLink();
  drawErrors();
} else {
  key.textContent = "No burst was received.";
}
