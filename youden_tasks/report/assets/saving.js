// Lets the reader save every figure as SVG or PNG, and every table as CSV.

const PIXELS_PER_UNIT = 8;
// A browser's canvas has no room for a longer side.
const MOST_PIXELS = 10_000;
const SVG_NAMESPACE = Object.assign(document.createElement("div"), { innerHTML: "<svg/>" }).firstChild.namespaceURI;
const INK = "#1b2733";
// A letter's usual width, in font sizes.
const LETTER = 0.56;
const NUMBER = String.raw`(?:-?\d[\d.]*(?:e[+-]?\d+)?%?|∞)`;
const INTERVAL = new RegExp(`^(${NUMBER}) to (${NUMBER})$`);
const LONE_NUMBER = new RegExp(`^${NUMBER}$`);
const REMARKS = ".cautions li, .alert, .warnings, .reason";
// The parts of a cell, each of which gets a column of its own, with the ends of their headings.
const PARTS = { name: "", value: "", low: " low", high: " high", count: " count", detail: " detail" };
// For a table that shows a page at a time: a function that gives all of its rows.
const rowsToSave = new WeakMap();

function element(tag, textContent = "") {
  return Object.assign(document.createElement(tag), { textContent });
}

function textOf(node) {
  return node?.textContent.replace(/\s+/g, " ").trim() ?? "";
}

// The heading of the card or section in which a figure or table stands.
function titleOf(node) {
  return textOf(node.querySelector("h3") ?? node.closest(".card")?.querySelector("h3") ?? node.closest("section").querySelector("h2"));
}

function download(node, what, extension, blob) {
  const words = [textOf(document.querySelector("h1")), titleOf(node), what].join(" ").match(/[\p{L}\p{N}]+/gu) ?? ["report"];
  const link = Object.assign(element("a"), { href: URL.createObjectURL(blob), download: `${words.join("-").slice(0, 80)}.${extension}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function drawn(tag, attributes, text = "") {
  const node = document.createElementNS(SVG_NAMESPACE, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// The page's heat map is a table, which is drawn here cell by cell.
function drawnHeatMap(table) {
  const [size, cellWidth, cellHeight] = [8.5, 28, 14];
  const [head, ...rows] = [...table.rows].map((row) => [...row.cells]);
  const roomFor = (cells) => size * (1 + LETTER * Math.max(...cells.map((cell) => textOf(cell).length)));
  const left = roomFor(rows.map((cells) => cells[0]));
  const top = roomFor(head.slice(1));
  const width = Math.max(left + cellWidth * (head.length - 1), 24 * size);
  const drawing = drawn("svg", { viewBox: `0 0 ${width} ${top + cellHeight * rows.length}`, "font-size": size });
  const write = (cell, place) => drawing.append(drawn("text", { dy: ".35em", fill: INK, ...place }, textOf(cell)));
  head.slice(1).forEach((cell, at) => write(cell, { transform: `translate(${left + (at + 0.5) * cellWidth} ${top - 4}) rotate(-90)` }));
  rows.forEach(([name, ...cells], row) => {
    const y = top + row * cellHeight;
    write(name, { x: left - 4, y: y + cellHeight / 2, "text-anchor": "end" });
    cells.forEach((cell, at) => {
      const x = left + at * cellWidth;
      const [red, green, blue, opacity = 1] = getComputedStyle(cell).backgroundColor.match(/[\d.]+/g);
      const colour = { fill: `rgb(${red},${green},${blue})`, "fill-opacity": opacity };
      drawing.append(drawn("rect", { x, y, width: cellWidth - 1, height: cellHeight - 1, ...colour }));
      write(cell, { x: x + cellWidth / 2, y: y + cellHeight / 2, "text-anchor": "middle" });
    });
  });
  return drawing;
}

// A figure as a picture that stands alone: on white, with its title above and its legend below.
function pictureOf(figure) {
  const heatMap = figure.querySelector(".heat table");
  const picture = heatMap ? drawnHeatMap(heatMap) : figure.querySelector("svg").cloneNode(true);
  const { width, height } = picture.viewBox.baseVal;
  const size = Number(picture.getAttribute("font-size"));
  const line = 1.5 * size;
  const write = (text, x, y) => {
    const squeeze = text.length * size * LETTER > width - x ? { textLength: width - x, lengthAdjust: "spacingAndGlyphs" } : {};
    picture.append(drawn("text", { x, y, dy: ".35em", fill: INK, ...squeeze }, text));
  };
  write(titleOf(figure), 0, -line / 2);
  const legend = [...figure.querySelectorAll(".legend li")];
  legend.forEach((item, place) => {
    const y = height + (place + 0.5) * line;
    const swatch = item.querySelector("svg > *")?.cloneNode();
    swatch?.setAttribute("transform", `translate(0 ${y - 2})`);
    picture.append(swatch ?? "");
    write(textOf(item), 24, y);
  });
  const box = { x: -size, y: -line - size / 2, width: width + 2 * size, height: height + (legend.length + 1) * line + size };
  picture.prepend(drawn("rect", { ...box, fill: "white" }));
  const frame = { viewBox: Object.values(box).join(" "), width: `${box.width}pt`, height: `${box.height}pt` };
  const look = { "font-family": "Helvetica, Arial, sans-serif", "stroke-linejoin": "round" };
  for (const [name, value] of Object.entries({ ...frame, ...look })) picture.setAttribute(name, value);
  // XML has no way to hold control characters.
  const markup = new XMLSerializer().serializeToString(picture).replace(/[\0-\x08\x0b-\x1f]/g, "");
  return { ...box, markup, subject: picture.ariaLabel ?? "" };
}

function saveAsSvg(figure) {
  const { markup, subject } = pictureOf(figure);
  download(figure, subject, "svg", new Blob([markup], { type: "image/svg+xml" }));
}

async function saveAsPng(figure) {
  const { markup, subject, width, height } = pictureOf(figure);
  const scale = Math.min(PIXELS_PER_UNIT, MOST_PIXELS / Math.max(width, height));
  const image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(markup)}` });
  await image.decode();
  const canvas = Object.assign(element("canvas"), { width: width * scale, height: height * scale });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => download(figure, subject, "png", blob));
}

// Splits a cell into the PARTS that it has.
function partsOf(cell) {
  const rest = cell.cloneNode(true);
  const take = (selector) => [...rest.querySelectorAll(selector)].map((node) => (node.remove(), textOf(node))).join(" ");
  take(`${REMARKS}, details`);
  const count = take(".counted");
  const interval = take(".interval");
  const [, low, high] = interval.match(INTERVAL) ?? [];
  // A spreadsheet would take 3/12 for a date.
  const inWords = (text) => text.replace(/^([\d,]+)\/([\d,]+)$/, "$1 of $2");
  return {
    name: textOf(cell.querySelector(".name")),
    value: inWords(textOf(rest)).replace(/^–$/, ""),
    low: high?.endsWith("%") ? `${low}%` : low,
    high,
    count: inWords(count),
    detail: high ? "" : interval,
  };
}

// A row's cells by column. One that spans several stands in the first, or in each if it `repeats`.
function byColumn(row, read, repeats = false) {
  return [...row.cells].flatMap((cell) => Array.from({ length: cell.colSpan }, (_, at) => (at && !repeats ? undefined : read(cell))));
}

// A table as rows of texts, headings first. The remarks on a row go into a last column.
function gridOf(table) {
  const headRows = [...(table.tHead?.rows ?? [])].map((row) => byColumn(row, (cell) => (cell.matches(".plot") ? "" : textOf(cell)), true));
  const records = [];
  for (const row of rowsToSave.get(table)?.() ?? table.querySelectorAll(":is(tbody, tfoot) > tr")) {
    const remarks = [...row.querySelectorAll(REMARKS)].map(textOf).filter(Boolean);
    if (row.matches(".remark")) {
      records.at(-1)?.remarks.push(...(remarks.length ? remarks : [textOf(row)]));
      continue;
    }
    const cells = byColumn(row, partsOf);
    // The page leaves a row's heading blank where it is that of the row above.
    if (row.cells[0].matches("th") && !cells[0].value) cells[0].value = records.at(-1)?.cells[0].value;
    records.push({ cells, remarks });
  }
  const nColumns = records.reduce((most, { cells }) => Math.max(most, cells.length), 0);
  const columns = Array.from({ length: nColumns }, (_, at) =>
    Object.entries(PARTS).map(([part, ending]) => [
      part === "name" ? "Marker" : `${headRows.map((row) => row[at] ?? "").join(" ").trim()}${ending}`,
      ...records.map(({ cells }) => cells[at]?.[part]),
    ]),
  ).flat();
  columns.push(["Notes", ...records.map(({ remarks }) => remarks.join(" "))]);
  const filled = columns.filter((column) => column.slice(1).some(Boolean));
  return Array.from({ length: records.length + 1 }, (_, at) => filled.map((column) => column[at] ?? ""));
}

// An apostrophe keeps a spreadsheet from running a text as a formula.
function csvField(text) {
  const isFormula = /^[=+\-@]/.test(text) && !LONE_NUMBER.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function saveAsCsv(table) {
  const lines = gridOf(table).map((row) => `${row.map(csvField).join(",")}\r\n`);
  // By the byte order mark, Excel knows that the file is UTF-8.
  download(table, textOf(table.rows[0].cells[0]), "csv", new Blob(["\ufeff", ...lines], { type: "text/csv" }));
}

function saveButtons(node, what, formats) {
  const bar = Object.assign(element("div", "Save as"), { className: "save" });
  for (const [format, save] of Object.entries(formats)) {
    const button = Object.assign(element("button", format), { type: "button", ariaLabel: `Save the ${what} as ${format}` });
    button.addEventListener("click", () => save(node));
    bar.append(button);
  }
  return bar;
}

function offerSaving(page) {
  for (const figure of page.querySelectorAll("figure")) {
    if (figure.querySelector("svg")) figure.append(saveButtons(figure, "figure", { SVG: saveAsSvg, PNG: saveAsPng }));
  }
  for (const table of page.querySelectorAll("table")) {
    (table.closest(".scroll") ?? table).after(saveButtons(table, "table", { CSV: saveAsCsv }));
  }
}
