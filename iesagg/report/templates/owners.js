// Open an owner's part when a link leads to it, and print it by itself. In print, nothing is folded.
function openLinkedPart() {
  const part = document.getElementById(location.hash.slice(1));
  if (part?.matches("details")) part.open = true;
}
addEventListener("hashchange", openLinkedPart);
openLinkedPart();

const finder = document.getElementById("finder");
if (finder) {
  finder.hidden = false;
  finder.onchange = ({ target }) => {
    location.hash = target.value;
    target.selectedIndex = 0;
  };
}

for (const part of document.querySelectorAll("details.owner")) {
  const button = document.createElement("button");
  button.textContent = "Print this part by itself";
  button.onclick = () => {
    part.classList.add("only");
    print();
  };
  part.append(button);
}

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const each of folded) each.open = true;
});
addEventListener("afterprint", () => {
  for (const each of folded) each.open = false;
  document.querySelector(".only")?.classList.remove("only");
});
