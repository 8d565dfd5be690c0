// Sorts, filters and pages a leaderboard. Cells arrive as finished text and are set as text.

const TEXT_COLUMNS = new Set(["marker", "cohort", "contrast"]);
const SMALLEST_FIRST = new Set([...TEXT_COLUMNS, "rank", "q_value"]);
// Each page's filters, order and first row. The browser's history keeps them for Back.
const views = history.state ?? {};

function rememberViews() {
  try {
    history.replaceState(views, "");
  } catch {
    // A sandboxed frame has no history.
  }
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
  row.querySelector(".cautions").replaceChildren(...cautions.map((text) => element("li", text)));
  row.querySelector("details").hidden = cautions.length === 0;
  return row;
}

// Numbers sort by their `places` among the unrounded values, and rows without one go last either
// way. Equal rows keep the order of their ranks.
function sortedRows({ columns, places }, name, sign) {
  const rows = [...columns.marker.keys()];
  if (!name) return rows;
  if (TEXT_COLUMNS.has(name)) {
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    return rows.sort((a, b) => sign * compare(columns[name][a], columns[name][b]));
  }
  const keys = places[name] ?? columns[name].map(Number);
  return rows.sort((a, b) => !keys[a] - !keys[b] || sign * (keys[a] - keys[b]));
}

async function enliven(board) {
  const view = (views[shownPage] ??= { filters: {}, sort: "", sign: 1, start: 0 });
  const data = JSON.parse(await unpack(board.querySelector("script").textContent));
  const { columns } = data;
  const button = (name) => board.querySelector(`[name=${name}]`);
  const filters = [...board.querySelectorAll(".filters [name]")];
  const headings = [...board.querySelectorAll("[data-sort]")];
  const table = board.querySelector("table");
  const pattern = table.tBodies[0].rows[0].cloneNode(true);
  const pageSize = table.tBodies[0].rows.length;
  const names = columns.marker.map((name) => name.toLowerCase());
  let order = sortedRows(data, view.sort, view.sign);

  function matchingRows() {
    const { marker = "", cohort, contrast, show } = view.filters;
    const wanted = marker.trim().toLowerCase();
    return order.filter(
      (row) =>
        names[row].includes(wanted) &&
        (!cohort || columns.cohort[row] === cohort) &&
        (!contrast || columns.contrast[row] === contrast) &&
        (show !== "significant" || columns.is_significant[row]) &&
        (show !== "unranked" || !columns.rank[row]),
    );
  }

  // Paper shows no filters, so this says what they have done.
  function describeView(status) {
    const chosen = filters.filter((filter) => filter.value).map((filter) => filter.selectedOptions?.[0].text ?? `“${filter.value}”`);
    const heading = headings.find(({ dataset }) => dataset.sort === view.sort);
    const filtered = chosen.length ? ` Filtered: ${chosen.join("; ")}.` : "";
    return `${status}.${filtered}${heading ? ` Sorted by ${heading.textContent}.` : ""}`;
  }

  function draw(start) {
    view.start = start;
    const rows = matchingRows();
    const page = rows.slice(start, start + pageSize);
    table.tBodies[0].replaceChildren(...page.map((row) => fillRow(pattern.cloneNode(true), data, row)));
    const [first, last, total] = [start + 1, start + page.length, rows.length].map((n) => n.toLocaleString("en"));
    const status = rows.length ? `Rows ${first} to ${last} of ${total}` : "No marker matches";
    board.querySelector("[role=status]").textContent = `${status}.`;
    board.querySelector(".printed-view").textContent = describeView(status);
    // A button that was truly disabled would lose the keyboard's focus.
    button("previous").ariaDisabled = start === 0;
    button("next").ariaDisabled = start + pageSize >= rows.length;
    button("previous").hidden = button("next").hidden = rows.length <= pageSize;
    const direction = view.sign > 0 ? "ascending" : "descending";
    for (const heading of headings) heading.ariaSort = heading.dataset.sort === view.sort ? direction : null;
    rememberViews();
  }

  function sortBy(name) {
    view.sign = name === view.sort ? -view.sign : SMALLEST_FIRST.has(name) ? 1 : -1;
    view.sort = name;
    order = sortedRows(data, name, view.sign);
    draw(0);
  }

  function turnPage(pressed, step) {
    if (pressed.ariaDisabled === "true") return;
    draw(view.start + step * pageSize);
    board.scrollIntoView();
  }

  for (const heading of headings) {
    heading.firstElementChild.disabled = false;
    heading.firstElementChild.addEventListener("click", () => sortBy(heading.dataset.sort));
  }
  button("previous").addEventListener("click", ({ target }) => turnPage(target, -1));
  button("next").addEventListener("click", ({ target }) => turnPage(target, 1));
  for (const filter of filters) {
    filter.value = view.filters[filter.name] ?? "";
    // A later run may have rewritten the file without this choice.
    if (filter.selectedIndex < 0) filter.value = view.filters[filter.name] = "";
    filter.addEventListener("input", () => {
      view.filters[filter.name] = filter.value;
      draw(0);
    });
  }
  rowsToSave.set(table, function* () {
    for (const row of matchingRows()) yield fillRow(pattern, data, row);
  });
  board.querySelector(".filters").hidden = names.length < 2;
  draw(view.start < matchingRows().length ? view.start : 0);
}
