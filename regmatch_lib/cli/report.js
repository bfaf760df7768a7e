// Lets a reader sort and download the report's tables. It only moves rows and reads their text.

const NUMBER = /^[+-]?[\d,]*\.?\d+/;
const textOf = cell => cell.textContent.trim();

function sortBy(table, heading) {
  const way = heading.getAttribute("aria-sort") === "descending" ? 1 : -1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
  const key = row => textOf(row.cells[heading.cellIndex]);
  const value = text => Number(text.match(NUMBER)?.[0].replaceAll(",", ""));
  const rows = [...table.tBodies[0].rows].sort((one, other) => {
    const [first, second] = [key(one), key(other)];
    if (!first || !second) return !first - !second; // blanks go last either way
    return way * (value(first) - value(second) || first.localeCompare(second, "en", { numeric: true }));
  });
  table.tBodies[0].append(...rows);
}

function field(cell) {
  const text = textOf(cell);
  if (cell.tagName === "TD" && text.match(NUMBER)?.[0] === text) return text.replace(/[,+]/g, "");
  // A spreadsheet would take a name that starts like this for a formula.
  return `"${(/^[=+\-@]/.test(text) ? " " : "") + text.replaceAll('"', '""')}"`;
}

function download(table) {
  const title = table.caption ? textOf(table.caption) : "table";
  const lines = [...table.rows].map(row => [...row.cells].map(field).join(","));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff" + lines.join("\r\n") + "\r\n"], { type: "text/csv" }));
  link.download = `${title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-").replace(/-$/, "")}.csv`;
  link.click();
}

function button(action) {
  const made = document.createElement("button");
  made.addEventListener("click", action);
  return made;
}

for (const table of document.querySelectorAll("table.dataframe")) {
  for (const heading of table.tHead.rows[0].cells) {
    const sorter = button(() => sortBy(table, heading));
    sorter.append(...heading.childNodes);
    heading.append(sorter);
  }
  (table.closest(".rows") ?? table).after(Object.assign(button(() => download(table)), { className: "download", textContent: "Download this table" }));
}
