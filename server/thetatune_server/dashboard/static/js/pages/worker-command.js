// Adds the consent flags that a volunteer ticks to each of the lines that start a worker.

const lines = [...document.querySelectorAll("[data-join-lines] pre")].map((line) => [line, line.textContent]);
const boxes = [...document.querySelectorAll("[data-consent]")];

for (const box of boxes) {
  box.addEventListener("change", () => {
    const flags = boxes.filter(({ checked }) => checked).map(({ value }) => value);
    for (const [line, plain] of lines) line.textContent = [plain, ...flags].join(" ");
  });
}
