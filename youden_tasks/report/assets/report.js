// Opens a contrast's page, and sorts, filters and pages the leaderboard.
// Cells arrive as finished text and are set as text.
"use strict";

const TEXT_COLUMNS = new Set(["marker", "cohort", "contrast"]);
const SMALLEST_FIRST = new Set([...TEXT_COLUMNS, "rank", "q_value"]);

// The id of the contrast's page that is shown, or "" for the page that the file opens with.
let shownPage = "";
const openingPage = document.getElementById("page");

// A place in a contrast's page is "#contrast-2/findings". "/contrasts" leads out of that page.
function hashOf(place) {
  if (place.startsWith("/")) return `#${place.slice(1)}`;
  return shownPage ? `#${shownPage}/${place}` : `#${place}`;
}

async function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).text();
}

function fillRow(row, { columns, notes }, index) {
  const cell = (name) => columns[name][index];
  for (const field of row.querySelectorAll("[data-field]")) field.textContent = cell(field.dataset.field);
  row.className = cell("is_significant") ? "significant" : cell("rank") ? "chance" : "unranked";

  const link = row.querySelector("a");
  if (cell("anchor")) link.href = hashOf(cell("anchor"));
  else link.removeAttribute("href");

  const [low, high] = cell("j_interval") ? cell("j_interval").split(" to ") : [cell("j"), cell("j")];
  row.querySelector(".forest").style.cssText = `--at:${cell("j")};--from:${low};--to:${high}`;

  const cautions = notes[cell("notes")].split("\n").filter(Boolean);
  const items = cautions.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
  row.querySelector(".cautions").replaceChildren(...items);
  row.querySelector("details").hidden = items.length === 0;
  return row;
}

// Rows without a number go last either way, and equal rows keep the order of their ranks.
function sortedRows(columns, name, sign) {
  const rows = [...columns[name].keys()];
  if (TEXT_COLUMNS.has(name)) {
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    return rows.sort((a, b) => sign * compare(columns[name][a], columns[name][b]));
  }
  const keys = columns[name].map((text) => (text.startsWith("<") ? 0 : text === "∞" ? Number.MAX_VALUE : parseFloat(text)));
  return rows.sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sign * (keys[a] - keys[b]) || 0);
}

async function enliven(board) {
  const data = JSON.parse(await unpack(board.querySelector("script").textContent));
  const { columns } = data;
  const control = (name) => board.querySelector(`[name=${name}]`);
  const body = board.querySelector("tbody");
  const pattern = body.rows[0].cloneNode(true);
  const pageSize = body.rows.length;
  const names = columns.marker.map((name) => name.toLowerCase());
  let order = [...names.keys()];
  let start = 0;

  function matchingRows() {
    const wanted = control("marker").value.trim().toLowerCase();
    const cohort = control("cohort")?.value;
    const contrast = control("contrast")?.value;
    const show = control("show").value;
    return order.filter(
      (row) =>
        names[row].includes(wanted) &&
        (!cohort || columns.cohort[row] === cohort) &&
        (!contrast || columns.contrast[row] === contrast) &&
        (show !== "significant" || columns.is_significant[row]) &&
        (show !== "unranked" || !columns.rank[row]),
    );
  }

  function draw(from) {
    start = from;
    const rows = matchingRows();
    const page = rows.slice(start, start + pageSize);
    body.replaceChildren(...page.map((row) => fillRow(pattern.cloneNode(true), data, row)));
    const [first, last, total] = [start + 1, start + page.length, rows.length].map((n) => n.toLocaleString("en"));
    board.querySelector("[role=status]").textContent = rows.length ? `Rows ${first} to ${last} of ${total}` : "No marker matches.";
    control("previous").disabled = start === 0;
    control("next").disabled = start + pageSize >= rows.length;
    control("previous").hidden = control("next").hidden = rows.length <= pageSize;
  }

  function sortBy(heading) {
    const name = heading.dataset.sort;
    const was = heading.getAttribute("aria-sort");
    const isAscending = was ? was === "descending" : SMALLEST_FIRST.has(name);
    board.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", isAscending ? "ascending" : "descending");
    order = sortedRows(columns, name, isAscending ? 1 : -1);
    draw(0);
  }

  for (const heading of board.querySelectorAll("[data-sort]")) {
    heading.firstElementChild.disabled = false;
    heading.firstElementChild.addEventListener("click", () => sortBy(heading));
  }
  control("previous").addEventListener("click", () => draw(start - pageSize));
  control("next").addEventListener("click", () => draw(start + pageSize));
  board.querySelector(".filters").addEventListener("input", () => draw(0));
  board.querySelector(".filters").hidden = names.length < 2;
  draw(0);
}

async function showPage(packed) {
  shownPage = packed?.dataset.page ?? "";
  let page = openingPage;
  if (packed) {
    page = openingPage.cloneNode();
    page.innerHTML = await unpack(packed.textContent);
    for (const link of page.querySelectorAll("a[href]")) link.href = hashOf(link.hash.slice(1));
    await enliven(page.querySelector("#board"));
  }
  document.getElementById("page").replaceWith(page);
  scrollTo(0, 0);
}

async function followHash() {
  const steps = location.hash.slice(1).split("/");
  const packed = [...document.querySelectorAll("[data-page]")].find((script) => script.dataset.page === steps[0]);
  const isOtherPage = (packed?.dataset.page ?? "") !== shownPage;
  if (isOtherPage) await showPage(packed);
  const section = document.getElementById(steps.at(-1));
  if (section instanceof HTMLDetailsElement) section.open = true;
  if (packed || isOtherPage) section?.scrollIntoView();
}

function followLink(link) {
  if (link.dataset.contrast) {
    const choice = document.querySelector("#board [name=contrast]");
    choice.value = link.dataset.contrast;
    choice.dispatchEvent(new Event("input", { bubbles: true }));
  }
  if (link.hash === location.hash) followHash();
}

// Paper cannot be clicked, so everything folded is opened for it.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  folded.forEach((details) => (details.open = true));
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)), { once: true });
});
addEventListener("click", ({ target }) => target.closest("a[href^='#']") && followLink(target.closest("a")));
addEventListener("hashchange", followHash);
// An older browser keeps the first page as it came.
if ("DecompressionStream" in window) enliven(document.getElementById("board")).then(followHash);
