// What the page says about the city as a whole.

import { counted, element, legendItem, number, quiet } from "./dom.js";

export function showCity({ name, crs, statuses, flagged, unmapped, unfinished, compared, has_report }) {
  document.title = `${name} · Roofwright`;
  element("name").textContent = name;
  const { ok = 0, fallback = 0, no_points = 0, failed = 0 } = statuses;
  const facts = [
    counted(ok + fallback, "building"),
    no_points + failed && `${number(no_points + failed)} more without a solid`,
    flagged && `${number(flagged)} flagged`,
    unmapped && counted(unmapped, "unmapped roof"),
    ...Object.entries(unfinished).map(([state, count]) => counted(count, `${state} tile`)),
    compared && `compared with ${compared}`,
    crs,
  ];
  element("summary").textContent = facts
    .filter(Boolean)
    .join(" · ")
    .replace(/(^|· )([\d,]+) /g, "$1$2\u00a0"); // no line ends between a count and its noun
  element("report").hidden = !has_report;
  for (const each of document.querySelectorAll("#changed, #change, [for=change], option[value=change]")) {
    each.hidden = !compared;
  }
}

export function showProgress(city) {
  const [loaded, wanted, all] = city.counts;
  let text = counted(city.tileCount, "tile");
  if (!all) text = "This city has no buildings on its tiles.";
  else if (city.isLoading) text = `Loading… ${number(loaded)} of ${counted(wanted, "building")}`;
  else if (wanted < all) text = `The nearest ${number(loaded)} of ${number(all)} buildings. Move to see others.`;
  else if (loaded < all) text = `${number(all - loaded)} of ${number(all)} buildings could not be loaded.`;
  element("progress").textContent = text;
}

export function showProblem(error) {
  Object.assign(element("problem"), { textContent: error?.message ?? "", hidden: !error });
}

export function showLegend(entries) {
  const item = ({ label, colour, count }) => legendItem("", colour, label, quiet(count ? number(count) : ""));
  element("legend").replaceChildren(...entries.map(item));
}

/** On a narrow screen, where the controls fold away. */
export function openMenu(isOpen) {
  element("menu").setAttribute("aria-expanded", isOpen);
}

/** The pixels that no panel covers. On a narrow screen the panels lie above and below them. */
export function freeArea() {
  const [controls, details, tools] = ["controls", "details", "tools"].map((id) => element(id).getBoundingClientRect());
  if (element("menu").offsetParent) {
    return { left: 0, right: innerWidth, top: Math.min(controls.bottom, tools.top / 2), bottom: tools.top };
  }
  return { left: controls.right, right: details.width ? details.left : innerWidth, top: 0, bottom: tools.top };
}
