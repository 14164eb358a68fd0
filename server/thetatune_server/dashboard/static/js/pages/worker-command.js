// Adds the consent flags that a volunteer ticks to the worker's command line.

const line = document.getElementById("join-line");
const plain = line.textContent;
const boxes = [...document.querySelectorAll("[data-consent]")];

for (const box of boxes) {
  box.addEventListener("change", () => {
    line.textContent = [plain, ...boxes.filter(({ checked }) => checked).map(({ value }) => value)].join(" ");
  });
}
