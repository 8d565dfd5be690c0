// Shows one page at a time: the opening page, or a contrast's, which travels deflated.

// The id of the contrast's page that is shown, or "" for the page that the file opens with.
let shownPage = "";
const openedPages = new Map([["", document.getElementById("page")]]);
// How far down the reader was in each page on following a link.
const depths = new Map();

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

async function prepare(page) {
  await enliven(page.querySelector("#board"));
  await enlivenTrials(page.querySelector("#all-trials"));
  offerSaving(page);
}

async function showPage(packed) {
  shownPage = packed?.dataset.page ?? "";
  if (!openedPages.has(shownPage)) {
    const page = openedPages.get("").cloneNode();
    page.innerHTML = await unpack(packed.textContent);
    for (const link of page.querySelectorAll("a[href]")) link.href = hashOf(link.hash.slice(1));
    await prepare(page);
    openedPages.set(shownPage, page);
  }
  document.getElementById("page").replaceWith(openedPages.get(shownPage));
  Object.assign(document.querySelector("h1"), { tabIndex: -1 }).focus({ preventScroll: true });
  scrollTo(0, depths.get(shownPage) ?? 0);
}

async function followHash() {
  const steps = location.hash.slice(1).split("/");
  const packed = [...document.querySelectorAll("[data-page]")].find((script) => script.dataset.page === steps[0]);
  if ((packed?.dataset.page ?? "") !== shownPage) await showPage(packed);
  const section = document.getElementById(steps.at(-1));
  if (section instanceof HTMLDetailsElement) section.open = true;
  // The browser itself finds the places of the opening page.
  if (packed) section?.scrollIntoView();
  rememberViews();
}

// Each step waits for the one before, since a page takes a moment to unpack.
let lastStep = Promise.resolve();
function inTurn(step) {
  lastStep = lastStep.then(step);
}

function followLink(link) {
  depths.set(shownPage, scrollY);
  if (link.dataset.contrast) {
    const choice = document.querySelector("#board [name=contrast]");
    choice.value = link.dataset.contrast;
    choice.dispatchEvent(new Event("input"));
  }
  if (link.hash === location.hash) inTurn(followHash);
}

// Paper cannot be clicked, so everything folded is opened for it.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  folded.forEach((details) => (details.open = true));
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)), { once: true });
});
// An older browser keeps the first page as it came.
if ("DecompressionStream" in window) {
  addEventListener("click", ({ target }) => target.closest("a[href^='#']") && followLink(target.closest("a")));
  addEventListener("hashchange", () => inTurn(followHash));
  inTurn(() => prepare(openedPages.get("")));
  inTurn(followHash);
}
