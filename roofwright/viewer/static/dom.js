// Making elements. Whatever comes from the city goes in as a text node, never as markup.

export const element = (id) => document.getElementById(id);
export const number = (value) => value.toLocaleString("en");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function make(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), className ? { className } : {});
  made.append(...children);
  return made;
}

export const quiet = (...text) => make("span", "quiet", ...text);

export function signed(value, digits, unit) {
  const size = Math.abs(value).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${value < 0 ? "−" : "+"}${size} ${unit}`;
}

export function legendItem(shape, colour, label, ...more) {
  const swatch = make("span", `swatch ${shape}`);
  swatch.style.color = colour;
  return make("li", "", swatch, label, ...more);
}

/** The button says so for a moment. */
export async function copy(text, button) {
  await navigator.clipboard.writeText(text).catch(() => {
    throw new Error("The browser does not let the page copy. Select the text, and copy it yourself.");
  });
  button.dataset.label ??= button.textContent;
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = button.dataset.label), 1200);
}
