// Shrinks any formula or table that is wider than the page, so that a phone cuts nothing off.
function fitWidth() {
  const article = document.querySelector("article");
  for (const element of article?.querySelectorAll("mjx-math, table") ?? []) {
    element.style.zoom = "";
    const box = element.parentElement.closest("mjx-container[display], div, p, li, dd, td");
    const style = getComputedStyle(box);
    const room = box.clientWidth - parseFloat(style.paddingLeft) - parseFloat(style.paddingRight);
    const width = Math.max(element.scrollWidth, element.getBoundingClientRect().width);
    if (room > 0 && width > room + 1) element.style.zoom = (room - 2) / width;
  }
}

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  fitWidth();
  document.body.dataset.fitted = "yes";
});
addEventListener("resize", fitWidth);
addEventListener("click", () => setTimeout(fitWidth, 300)); // a folded part may have opened
