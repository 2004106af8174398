// Make each slide's text small enough to fit, while all are still laid out, and then start the show.
addEventListener("load", async () => {
  await MathJax.startup.promise;
  await document.fonts.ready;
  const overflows = (box) =>
    box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1;
  for (const body of document.querySelectorAll(".sheet .body")) {
    let size = Number.parseFloat(getComputedStyle(body).fontSize);
    while (overflows(body) && size > 12) {
      size -= 1;
      body.style.fontSize = `${size}px`;
    }
  }
  document.body.classList.add("fitted");
  Reveal.initialize({
    width: 1280,
    height: 720,
    margin: 0.02,
    center: false,
    hash: true,
    slideNumber: "c/t",
    transition: "none",
  });
});
