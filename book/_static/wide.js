// An equation or a printed result that is wider than the screen scrolls, and a sign says so.
addEventListener("load", async () => {
  await window.MathJax?.startup.promise;
  const wide = "article div.math, article .cell_output .output:has(pre)";
  for (const box of document.querySelectorAll(wide)) {
    const sign = Object.assign(document.createElement("div"), {
      className: "more-columns",
      textContent: "Scroll sideways for the rest →",
    });
    box.before(sign);
    const content = box.querySelector("mjx-container, pre") ?? box;
    const fit = () => {
      sign.hidden = [box, content].every((each) => each.scrollWidth <= each.clientWidth + 1);
    };
    fit();
    new ResizeObserver(() => requestAnimationFrame(fit)).observe(box);
  }
});
