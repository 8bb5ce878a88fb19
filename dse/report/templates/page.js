"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const columns = new Map(data.columns.map((column) => [column.key, column]));
const byId = (id) => document.getElementById(id);
const COLOURS = ["#2563eb", "#0f8a6c", "#7c4dbe", "#0e93b3", "#b0508a"];
const [BLUE, RED, AMBER, PALE] = ["#2563eb", "#d1402f", "#d98e04", "#a9b3c1"];
const PAGE_ROWS = 15;
const state = { sort: "rank", descending: false, rows: PAGE_ROWS, chosen: null };

// Plotly reads a subset of HTML in its labels. Everything else on the page is set as text content.
const plain = (text) => String(text).replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);

function show(value, kind) {
  if (value === undefined || value === null) return "–";
  if (typeof value !== "number") return String(value);
  if (kind === "share") return `${(100 * value).toFixed(1)} %`;
  return Math.abs(value) >= 100 ? Math.round(value).toLocaleString("en") : String(+value.toPrecision(3));
}

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function axis(column, values = []) {
  const [low, high] = values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  const logarithmic = data.costs.includes(column.key) && low > 0 && high > 10 * low;
  return {
    title: { text: plain(column.title), standoff: 8 },
    type: logarithmic ? "log" : "linear",
    dtick: logarithmic && high < 1000 * low ? "D2" : undefined,
    minorloglabels: "complete",
    tickformat: column.kind === "share" ? ".1~%" : ",~r",
    gridcolor: "#e8ebf0",
    zeroline: false,
    automargin: true,
  };
}

function draw(id, traces, xaxis, yaxis) {
  const layout = {
    xaxis, yaxis,
    margin: { l: 10, r: 10, t: 26, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2430" },
    showlegend: true,
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom" },
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", align: "left" },
    uirevision: xaxis.title.text + yaxis.title.text,
  };
  const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  return Plotly.react(id, traces, layout, { responsive: true, displaylogo: false, modeBarButtons });
}

function drawFront() {
  const [x, y] = [byId("x-axis").value, byId("y-axis").value];
  const designs = data.designs.filter((design) => x in design.metrics && y in design.metrics);
  const hover = (design) => [
    `<b>${plain(design.label)}</b>`,
    ...Object.entries(design.circuit).map(([key, text]) => `${key}: ${plain(text)}`),
    ...data.columns.filter((column) => !column.minor || column.key === x || column.key === y).map((column) => `${plain(column.title)}: ${show(design.metrics[column.key], column.kind)}`),
  ].join("<br>");
  const trace = (name, belongs, marker, more = {}) => {
    const members = designs.filter(belongs).sort((a, b) => a.metrics[x] - b.metrics[x]);
    return {
      name, marker, mode: "markers", hoverinfo: "text",
      x: members.map((design) => design.metrics[x]),
      y: members.map((design) => design.metrics[y]),
      hovertext: members.map(hover),
      customdata: members.map((design) => design.rank),
      ...more,
    };
  };
  // A line through the Pareto set is a staircase only in the plane of exactly its objectives.
  const shape = data.costs.includes(x) ? "hv" : "vh";
  const staircase = data.objectives.length === 2 && data.objectives.every((key) => key === x || key === y);
  const sound = (design) => design.signoff !== "contradicted";
  const ring = (color, size) => ({ symbol: "circle-open", size, color, line: { width: 2 } });
  const traces = [
    trace("misses a constraint", (d) => sound(d) && d.misses.length, { symbol: "circle-open", size: 7, color: PALE }),
    trace("dominated", (d) => sound(d) && !d.front && !d.misses.length, { size: 7, color: PALE, opacity: 0.8 }),
    trace("Pareto set", (d) => d.front, { size: 10, color: BLUE },
      staircase ? { mode: "lines+markers", line: { shape, width: 1.5, color: BLUE } } : {}),
    trace("confirmed by simulation", (d) => d.signoff === "confirmed", ring("#0f8a6c", 17)),
    trace("contradicted", (d) => !sound(d), { symbol: "x", size: 11, color: RED }),
    trace("the pick", (d) => d.picked, { symbol: "star", size: 17, color: "#1c2430" }),
    trace("chosen", (d) => d === state.chosen, ring(AMBER, 23), { showlegend: false }),
  ];
  const [xaxis, yaxis] = [x, y].map((key) => axis(columns.get(key), designs.map((d) => d.metrics[key])));
  return draw("front-chart", traces, xaxis, yaxis);
}

function drawSigma() {
  // Evenly along the Pareto set: its best few often differ in cost alone.
  const front = data.designs.filter((design) => design.front);
  const spread = COLOURS.flatMap((_, i) => front[Math.round((i * (front.length - 1)) / (COLOURS.length - 1))] ?? []);
  const leaders = [...new Set([data.designs.find((design) => design.picked) ?? data.designs[0], ...spread, ...data.designs.filter((design) => design.detailed)])];
  const designs = new Set([...leaders.slice(0, COLOURS.length), state.chosen ?? leaders[0]]);
  const traces = [...designs].map((design, index) => ({
    name: plain(design.label.length > 34 ? design.label.slice(0, 33) + "…" : design.label),
    x: data.levels.map(([sigma]) => sigma),
    y: data.levels.map(([, key]) => design.metrics[key]),
    mode: "lines+markers",
    hoverinfo: "text+y",
    hovertext: plain([design.label, ...Object.values(design.circuit)].join(" ")),
    // Designs often tie, so each line is thinner than those below it.
    line: { color: design === state.chosen ? AMBER : COLOURS[index], width: 4 - 0.6 * index },
    marker: { size: 12 - 1.6 * index },
  }));
  const xaxis = {
    ...axis({ title: "σ level" }),
    tickvals: data.levels.map(([sigma]) => sigma),
    ticktext: data.levels.map(([sigma]) => (sigma ? `${sigma}σ` : "nominal")),
  };
  const values = traces.flatMap((trace) => trace.y);
  const range = [Math.min(...values) - 0.03, Math.min(Math.max(...values) + 0.03, 1.008)];
  draw("sigma-chart", traces, xaxis, { ...axis({ title: data.levelTitle, kind: "share" }), range });
}

function flags(design) {
  const signoff = design.signoff === "failed" ? "simulation failed" : design.signoff;
  return [
    [design.picked && "picked", "picked"],
    [design.front && "Pareto", "front"],
    [signoff, design.signoff],
    [design.misses.length && "misses", "misses", design.misses.join("\n")],
  ].filter(([text]) => text);
}

function tableColumns() {
  const link = (d) => (d.detailed ? element("a", { href: `#trial-${d.number}` }, `#${d.number}`) : `#${d.number}`);
  const badges = (d) => flags(d).map(([text, kind, title = ""]) => element("span", { className: `badge ${kind}`, title }, text));
  const all = byId("all-columns").checked;
  const metrics = data.columns.filter((column) => all || !column.minor);
  const settings = all ? data.settings : [];
  return [
    { id: "rank", title: "Rank", value: (d) => d.rank },
    { id: "number", title: "Trial", value: (d) => d.number, content: (d) => [link(d)] },
    { id: "architecture", title: "Network", value: (d) => d.architecture, text: true },
    { id: "cell", title: "Cell", value: (d) => d.cell, text: true },
    ...data.circuit.map((key) => (
      { id: `circuit ${key}`, title: key[0].toUpperCase() + key.slice(1), value: (d) => d.circuit[key], text: true }
    )),
    { id: "flags", title: "Flags", value: (d) => flags(d).join() || null, content: badges, text: true },
    ...metrics.map((column) => ({ ...column, id: `metric ${column.key}`, value: (d) => d.metrics[column.key] })),
    ...settings.map((title, index) => ({ id: `setting ${title}`, title, value: (d) => d.settings[index] })),
  ];
}

function compare(a, b) {
  const missing = (value) => Number(value === undefined || value === null);
  if (missing(a) || missing(b)) return missing(a) - missing(b);
  const order = typeof a === "number" ? a - b : String(a).localeCompare(String(b), "en", { numeric: true });
  return state.descending ? -order : order;
}

function drawTable() {
  const shown = tableColumns();
  const sorter = shown.find((column) => column.id === state.sort) ?? shown[0];
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const matches = (design) => {
    const text = [design.label, ...Object.values(design.circuit), ...flags(design).map(([flag]) => flag)].join(" ").toLowerCase();
    return words.every((word) => text.includes(word)) && (design.front || !byId("front-only").checked);
  };
  const designs = data.designs.filter(matches).sort((a, b) => compare(sorter.value(a), sorter.value(b)));
  const heading = (column) => {
    const onclick = () => {
      state.descending = column === sorter ? !state.descending : column.kind === "share";
      state.sort = column.id;
      drawTable();
      byId("table").querySelector("th[aria-sort] button").focus({ preventScroll: true });
    };
    const cell = element("th", { className: column.text ? "text" : "" }, element("button", { onclick }, column.title));
    if (column === sorter) cell.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
    return cell;
  };
  const row = (design) => element(
    "tr",
    { className: design === state.chosen ? "chosen" : "", onclick: (event) => choose(design, event.target) },
    ...shown.map((column) => element(
      "td",
      { className: column.text ? "text" : "" },
      ...(column.content?.(design) ?? [show(column.value(design), column.kind)]),
    )),
  );
  byId("table").tHead.replaceChildren(element("tr", {}, ...shown.map(heading)));
  byId("table").tBodies[0].replaceChildren(...designs.slice(0, state.rows).map(row));
  byId("count").textContent = `${Math.min(state.rows, designs.length)} of ${designs.length} designs`;
  byId("more").hidden = state.rows >= designs.length;
}

function choose(design, clicked) {
  if (clicked?.href) {
    byId(`trial-${design.number}`).open = true;
    return;
  }
  state.chosen = state.chosen === design ? null : design;
  drawFront();
  drawSigma();
  drawTable();
}

for (const side of ["x", "y"]) {
  const select = byId(`${side}-axis`);
  select.append(...data.columns.map((column) => new Option(column.title, column.key)));
  select.value = data.axes[side];
  select.onchange = drawFront;
}
for (const id of ["filter", "front-only", "all-columns"]) byId(id).oninput = drawTable;
byId("more").onclick = () => {
  state.rows *= 4;
  drawTable();
};
drawTable();
drawSigma();
drawFront().then((chart) => chart.on("plotly_click", (event) => choose(data.designs[event.points[0].customdata - 1])));
