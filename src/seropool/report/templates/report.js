// Sorting and filtering. The page reads the same without them.
"use strict";
const collator = new Intl.Collator(undefined, { numeric: true });

function sortKey(cell) {
  if (!("value" in cell.dataset)) return cell.textContent.trim();
  return cell.dataset.value === "" ? null : Number(cell.dataset.value);
}

function sortBy(table, heading) {
  const ascending = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  for (const body of table.querySelectorAll("tbody")) {
    const rows = [...body.querySelectorAll("tr:not(.group)")];
    const keyed = rows.map((row) => [sortKey(row.cells[heading.cellIndex]), row]);
    keyed.sort(([a], [b]) => {
      if (a === null || b === null) return (a === null) - (b === null); // missing values go last
      const order = typeof a === "number" ? a - b : collator.compare(a, b);
      return ascending ? order : -order;
    });
    body.append(...keyed.map(([, row]) => row));
  }
}

for (const table of document.querySelectorAll("table.sortable")) {
  for (const heading of table.querySelectorAll("thead th:not(.plot)")) {
    const button = document.createElement("button");
    button.type = "button";
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => sortBy(table, heading));
  }
}

const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

for (const filter of document.querySelectorAll(".filter")) {
  const rows = [...document.querySelectorAll(`#${filter.dataset.table} tbody tr`)];
  const labels = rows.map((row) =>
    plain([...row.querySelectorAll("th")].map((cell) => cell.textContent).join(" ")),
  );
  const output = filter.querySelector("output");
  const all = `${rows.length.toLocaleString("en")} rows`;
  output.value = all;
  filter.hidden = false;
  filter.querySelector("input").addEventListener("input", (event) => {
    const words = plain(event.target.value).split(/\s+/).filter(Boolean);
    rows.forEach((row, index) => {
      row.classList.toggle("filtered", !words.every((word) => labels[index].includes(word)));
    });
    const shown = rows.filter((row) => !row.classList.contains("filtered")).length;
    output.value = words.length ? `${shown.toLocaleString("en")} of ${all}` : all;
  });
}

// Paper cannot be clicked open. Years of rounds print only if the reader has opened them.
addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details:not(.fold)")) details.open = true;
});
