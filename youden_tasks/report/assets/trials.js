// Finds any marker's validation among rows of finished text, whose last cell is the verdict.

const MOST_TRIALS_SHOWN = 30;

function enlivenTrials(card) {
  if (!card) return;
  const [search, verdict] = card.querySelectorAll(".filters > *");
  let rows;

  async function draw() {
    rows ??= JSON.parse(await unpack(card.querySelector("script").textContent));
    const wanted = search.value.trim().toLowerCase();
    const matches = rows.filter((row) => row[0].toLowerCase().includes(wanted) && (!verdict.value || row.at(-1) === verdict.value));
    const shown = matches.slice(0, MOST_TRIALS_SHOWN).map((cells) => {
      const row = pattern.cloneNode(true);
      cells.forEach((text, at) => (row.cells[at].textContent = text));
      return row;
    });
    card.querySelector("tbody").replaceChildren(...shown);
    card.querySelector("[role=status]").textContent = matches.length ? `${shown.length} of ${matches.length.toLocaleString("en")} rows` : "No marker matches.";
  }

  const pattern = card.querySelector("tbody tr");
  card.querySelector(".filters").addEventListener("input", draw);
  card.querySelector(".filters").hidden = false;
}
