// A click on a heading sorts its table, and a second reverses it. Empty cells stay last.
const byText = new Intl.Collator(undefined, { numeric: true }).compare;

function compare(a, b, direction) {
  const [first, second] = [a.textContent.trim(), b.textContent.trim()];
  if (!first || !second) return !first - !second;
  const areNumbers = "number" in a.dataset && "number" in b.dataset;
  return direction * (areNumbers ? a.dataset.number - b.dataset.number : byText(first, second));
}

for (const heading of document.querySelectorAll("thead th")) {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const cell = (row) => row.cells[heading.cellIndex];
    body.append(...[...body.rows].sort((a, b) => compare(cell(a), cell(b), direction)));
  });
}
