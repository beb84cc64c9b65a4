function save(section, address, suffix) {
  const link = document.createElement("a");
  link.download = (section.dataset.title.replace(/[^\p{L}\p{N}]+/gu, "-") || "figure") + suffix;
  link.href = address;
  link.click();
}

async function asPng(address) {
  const image = new Image(), canvas = document.createElement("canvas");
  image.src = address;
  await image.decode();
  const scale = Math.min(3, 16000 / image.height);
  [canvas.width, canvas.height] = [scale * image.width, scale * image.height];
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.toDataURL();
}

// For a spreadsheet: numbers lose their commas, and text that it would run as a formula stays text.
function asText(table) {
  const plain = cell => {
    const words = cell.textContent.replace(/\s+/g, " ").trim();
    if (cell.tagName === "TD" && !cell.className) return words === "-" ? "" : words.replaceAll(",", "");
    return /^[=+\-@"]/.test(words) ? "'" + words : words;
  };
  return [...table.rows].map(row => [...row.cells].map(plain).join("\t")).join("\n");
}

function copy(text) {
  const box = document.body.appendChild(document.createElement("textarea"));
  box.value = text;
  box.style.position = "fixed";
  box.select();
  const isCopied = document.execCommand("copy");
  box.remove();
  return isCopied;
}

addEventListener("click", async ({ target }) => {
  const section = target.closest("[data-title]"), action = target.dataset.do;
  if (action === "svg") save(section, section.querySelector("img").src, ".svg");
  if (action === "png") save(section, await asPng(section.querySelector("img").src), ".png");
  if (action === "copy") {
    target.textContent = copy(asText(section.querySelector("table"))) ? "Copied" : "Select the table to copy it";
    setTimeout(() => (target.textContent = "Copy table"), 2000);
  }
  const linked = target.hash && document.getElementById(target.hash.slice(1));
  if (linked) linked.open = true;
});

// Paper cannot unfold or scroll: every section is opened, and a table that is too wide is made smaller.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach(each => (each.open = true));
  for (const table of document.querySelectorAll("table")) {
    table.style.cssText = "font-size: 8.5pt; width: min-content";
    const zoom = Math.min(1, 680 / table.offsetWidth);
    table.style.cssText = `zoom: ${zoom}`;
  }
});
addEventListener("afterprint", () => {
  folded.forEach(each => (each.open = false));
  document.querySelectorAll("table").forEach(table => (table.style.cssText = ""));
});
