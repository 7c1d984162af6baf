// Draws each atlas of a report from the JSON beside it. Users' text is set only as text.
"use strict";
const ROWS_A_PAGE = 25;
const NO_VALUE = "#ffffff";

function add(parent, tag, text, attributes = {}) {
  const isSvg = ["svg", "path", "g"].includes(tag);
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (text) node.textContent = text;
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return parent.appendChild(node);
}

// A search for "malmo" finds Malmö.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const classOf = (value, breaks) => breaks.filter((limit) => value > limit).length;

function atlas(root, data) {
  const [certaintyColours, certaintyBreaks, certaintyWords] = data.certainty;
  const searchable = data.names.map((name, i) => folded(`${name} ${data.codes[i]}`));
  const state = { layer: data.layers[0], query: "", sort: 2, descending: true, page: 0, picked: -1 };

  const number = (value) => {
    const digits = state.layer.decimals;
    const style = { minimumFractionDigits: digits, maximumFractionDigits: digits };
    return value === null ? "–" : value.toLocaleString("en", style);
  };
  const percent = (p) => (p > 0.995 ? ">99%" : p < 0.005 ? "<1%" : `${Math.round(100 * p)}%`);
  const interval = (i) => `${number(state.layer.lower[i])} to ${number(state.layer.upper[i])}`;

  // The menus. A choice leads to the layer that has it, and most of the other choices.
  const menus = new Map();
  const controls = add(root, "div", "", { class: "controls" });
  for (const layer of data.layers) {
    for (const [name, value] of layer.choice) {
      if (!menus.has(name)) menus.set(name, add(add(controls, "label", `${name} `), "select", "", { "aria-label": name }));
      const menu = menus.get(name);
      if (![...menu.options].some((option) => option.value === value)) add(menu, "option", value, { value });
    }
  }
  for (const [changed, menu] of menus) {
    menu.addEventListener("change", () => {
      const weight = ([name, value]) => (menus.get(name).value === value) * (name === changed ? 10 : 1);
      const fit = (layer) => layer.choice.reduce((sum, each) => sum + weight(each), 0);
      state.layer = data.layers.reduce((best, layer) => (fit(layer) > fit(best) ? layer : best));
      showLayer();
    });
  }
  const nation = add(root, "p", "", { class: "nation" });

  // The maps, which zoom and move together.
  const maps = [];
  const tip = add(root, "div", "", { class: "tip", role: "tooltip", hidden: "" });
  const view = { x: 0, y: 0, zoom: 1 };
  const [width, height] = data.size;

  function move(dx, dy, factor = 1, fx = 0.5, fy = 0.5) {
    const zoom = Math.min(Math.max(view.zoom * factor, 1), 64);
    const shift = 1 / view.zoom - 1 / zoom;
    view.x = Math.min(Math.max(view.x + dx + fx * width * shift, 0), width * (1 - 1 / zoom));
    view.y = Math.min(Math.max(view.y + dy + fy * height * shift, 0), height * (1 - 1 / zoom));
    view.zoom = zoom;
    for (const map of maps) {
      map.svg.setAttribute("viewBox", `${view.x} ${view.y} ${width / zoom} ${height / zoom}`);
      map.svg.classList.toggle("zoomed", zoom > 1);
      map.svg.classList.toggle("crowded", data.paths.length > 1500 * zoom);
    }
  }

  function outline(i) {
    for (const map of maps) map.marker.setAttribute("d", data.paths[i < 0 ? state.picked : i] ?? "");
  }

  function point(event) {
    const i = Number(event.target.dataset.area ?? -1);
    outline(i);
    tip.hidden = i < 0;
    if (i < 0) return;
    tip.replaceChildren();
    add(tip, "strong", data.names[i] === data.codes[i] ? data.names[i] : `${data.names[i]} (${data.codes[i]})`);
    add(tip, "div", `${number(state.layer.estimate[i])} (95% interval ${interval(i)})`);
    add(tip, "div", `Probability of being below the nation: ${percent(state.layer.below[i])}`);
    const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
    tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, room))}px`;
    const fits = event.clientY + 18 + tip.offsetHeight < window.innerHeight;
    tip.style.top = `${fits ? event.clientY + 18 : event.clientY - 10 - tip.offsetHeight}px`;
  }

  function addMap(parent, title) {
    const figure = add(parent, "figure");
    add(figure, "figcaption", title);
    const svg = add(figure, "svg", "", { role: "img", "aria-label": `Map: ${title}. The table has the same figures.` });
    const areas = data.paths.map((d, i) => add(svg, "path", "", { d, "data-area": i }));
    svg.addEventListener("pointerdown", point);
    svg.addEventListener("pointermove", (event) => {
      if (!event.buttons || view.zoom === 1) return point(event);
      const scale = svg.getScreenCTM().a;
      move(-event.movementX / scale, -event.movementY / scale);
    });
    svg.addEventListener("pointerleave", (event) => {
      if (event.pointerType === "touch") return;
      tip.hidden = true;
      outline(-1);
    });
    svg.addEventListener("dblclick", (event) => {
      const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      move(0, 0, 2, ((at.x - view.x) * view.zoom) / width, ((at.y - view.y) * view.zoom) / height);
    });
    const marker = add(svg, "path", "", { class: "marker" });
    maps.push({ svg, areas, marker, legend: add(figure, "ul", "", { class: "legend" }) });
  }

  if (data.paths.length) {
    const pair = add(root, "div", "", { class: "maps" });
    addMap(pair, "Estimate");
    addMap(pair, "Certainty that it differs from the nation");
    const zooms = add(root, "div", "", { class: "controls" });
    for (const [text, factor] of [["Zoom in", 2], ["Zoom out", 0.5], ["Whole map", 0]]) {
      add(zooms, "button", text, { type: "button" }).addEventListener("click", () => move(0, 0, factor));
    }
    add(zooms, "span", "Point at an area for its figures. Double-click to zoom, and drag to move.");
    window.addEventListener("scroll", () => (tip.hidden = true));
    move(0, 0);
  }

  function paint(map, values, breaks, colours, words) {
    map.areas.forEach((area, i) => area.setAttribute("fill", values[i] === null ? NO_VALUE : colours[classOf(values[i], breaks)]));
    map.legend.replaceChildren();
    colours.forEach((colour, k) => {
      const item = add(map.legend, "li");
      add(item, "i").style.background = colour;
      add(item, "span", words(k));
    });
  }

  // The table, a page at a time.
  const finder = add(root, "div", "", { class: "controls" });
  const search = add(add(finder, "label", "Find an area "), "input", "", { type: "search", placeholder: "Name or code" });
  const table = add(add(root, "div", "", { class: "scroll", tabindex: "0" }), "table");
  const [head, body] = [add(add(table, "thead"), "tr"), add(table, "tbody")];
  const pager = add(root, "div", "", { class: "controls" });
  const [previous, next] = ["Previous", "Next"].map((text) => add(pager, "button", text, { type: "button" }));
  const count = add(pager, "span", "", { role: "status" });

  function columns() {
    const { estimate, lower, below } = state.layer;
    const leading = (text) => (/^-?\d/.test(text) ? parseFloat(text.replaceAll(",", "")) : null);
    return [
      { name: "Area", text: (i) => data.names[i], key: (i) => data.names[i], isText: true },
      { name: "Code", text: (i) => data.codes[i], key: (i) => data.codes[i], isText: true },
      { name: "Estimate", text: (i) => number(estimate[i]), key: (i) => estimate[i] },
      { name: "95% interval", text: interval, key: (i) => lower[i] },
      { name: "Chance below the nation", text: (i) => percent(below[i]), key: (i) => below[i] },
      ...state.layer.columns.map(([name, texts]) => ({ name, text: (i) => texts[i], key: (i) => leading(texts[i]) })),
    ];
  }

  function showHead() {
    head.replaceChildren();
    columns().forEach((column, k) => {
      const cell = add(head, "th", "", { scope: "col", class: column.isText ? "" : "number" });
      add(cell, "button", column.name, { type: "button" }).addEventListener("click", () => {
        Object.assign(state, { descending: state.sort === k && !state.descending, sort: k, page: 0 });
        showRows();
      });
    });
  }

  function showRows() {
    const all = columns();
    if (state.sort >= all.length) state.sort = 2;
    const sorted = all[state.sort];
    const keys = data.codes.map((_, i) => sorted.key(i));
    const compare = sorted.isText ? new Intl.Collator(undefined, { numeric: true }).compare : (a, b) => a - b;
    const order = (i, j) => (keys[i] === null) - (keys[j] === null) || (state.descending ? -1 : 1) * compare(keys[i], keys[j]);
    const rows = data.codes.map((_, i) => i).filter((i) => searchable[i].includes(state.query)).sort(order);
    const first = state.page * ROWS_A_PAGE;
    const shown = rows.slice(first, first + ROWS_A_PAGE);
    [...head.children].forEach((cell, k) => cell.setAttribute("aria-sort", k !== state.sort ? "none" : state.descending ? "descending" : "ascending"));
    body.replaceChildren();
    for (const i of shown) {
      const row = add(body, "tr");
      all.forEach((column, k) => add(row, "td", column.text(i), { class: k ? (column.isText ? "" : "number") : "long" }));
      row.addEventListener("pointerenter", () => outline(i));
      row.addEventListener("pointerleave", () => outline(-1));
    }
    state.picked = rows.length === 1 ? rows[0] : -1;
    outline(-1);
    previous.disabled = !first;
    next.disabled = first + ROWS_A_PAGE >= rows.length;
    count.textContent = rows.length ? `${first + 1} to ${first + shown.length} of ${rows.length.toLocaleString("en")} areas` : "No area matches.";
  }

  search.addEventListener("input", () => {
    Object.assign(state, { query: folded(search.value.trim()), page: 0 });
    showRows();
  });
  previous.addEventListener("click", () => (state.page--, showRows()));
  next.addEventListener("click", () => (state.page++, showRows()));

  function showLayer() {
    const { choice, estimate, below, breaks, reference } = state.layer;
    const chosen = new Map(choice);
    for (const [name, menu] of menus) {
      menu.parentNode.hidden = !chosen.has(name) || menu.options.length < 2;
      if (chosen.has(name)) menu.value = chosen.get(name);
    }
    nation.textContent = `${[...chosen.values()].join(", ")}. The nation: ${number(reference)}.`;
    if (maps.length) {
      paint(maps[0], estimate, breaks.slice(1, -1), data.colours, (k) => `${number(breaks[k])} to ${number(breaks[k + 1])}`);
      paint(maps[1], below, certaintyBreaks, certaintyColours, (k) => certaintyWords[k]);
    }
    showHead();
    showRows();
  }
  showLayer();
}

for (const root of document.querySelectorAll(".atlas")) atlas(root, JSON.parse(root.querySelector("script").textContent));
