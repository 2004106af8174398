// A finger that starts on a slider may mean to scroll the page. So a slider keeps its value until
// the finger has clearly moved sideways. A tap still sets it.
{
  const CLEAR_PX = 10;
  const first = { capture: true, passive: true };
  let finger = null;

  function start({ target, touches: [{ clientX, clientY }] }) {
    const onSlider = target.matches("input[type=range]");
    finger = onSlider ? { slider: target, value: target.value, x: clientX, y: clientY } : null;
  }

  function move({ touches: [{ clientX, clientY }] }) {
    if (!finger || finger.does) return;
    const across = Math.abs(clientX - finger.x);
    const down = Math.abs(clientY - finger.y);
    if (Math.max(across, down) >= CLEAR_PX) finger.does = across > down ? "slide" : "scroll";
  }

  function holdBack(event) {
    if (event.target !== finger?.slider || finger.does === "slide") return;
    finger.heldBack = finger.slider.value;
    finger.slider.value = finger.value;
    event.stopImmediatePropagation();
  }

  function lift() {
    const lifted = finger;
    finger = null;
    if (lifted?.heldBack === undefined || lifted.does) return;
    lifted.slider.value = lifted.heldBack;
    lifted.slider.dispatchEvent(new Event("input", { bubbles: true }));
  }

  addEventListener("touchstart", start, first);
  addEventListener("touchmove", move, first);
  addEventListener("input", holdBack, first);
  addEventListener("touchend", lift, first);
  addEventListener("touchcancel", () => (finger = null), first);
}
