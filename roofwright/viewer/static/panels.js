// The page's text. Whatever comes from the city goes in as a text node, never as markup.

import { POINT_COLOURS } from "./overlay.js";

export const element = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
// The attributes that tell the most come first.
const LEADING = ["status", "reason", "rmse_m", "roof_type", "height_m", "footprint_area_m2", "volume_m3", "lod"];

function make(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), className ? { className } : {});
  made.append(...children);
  return made;
}

const quiet = (text) => make("span", "quiet", text);

function legendItem(shape, colour, label, ...more) {
  const swatch = make("span", `swatch ${shape}`);
  swatch.style.background = colour;
  return make("li", "", swatch, label, ...more);
}

export function showCity({ name, crs, statuses, flagged, unfinished, has_report }) {
  document.title = `${name} · Roofwright`;
  element("name").textContent = name;
  const { ok = 0, fallback = 0, no_points = 0, failed = 0 } = statuses;
  const without = no_points + failed ? [`${number(no_points + failed)} more without a solid`] : [];
  const doubted = flagged ? [`${number(flagged)} flagged`] : [];
  const tiles = Object.entries(unfinished).map(([state, count]) => counted(count, `${state} tile`));
  const counts = [counted(ok + fallback, "building"), ...without, ...doubted, ...tiles];
  element("summary").textContent = [...counts, crs].join(" · ");
  element("report").hidden = !has_report;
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

/** Buildings to choose from. Arrow keys step through them. */
export function showList(title, rows, choose) {
  element("results").hidden = title === null;
  element("results-title").textContent = title;
  const items = rows.map(({ building_id: id, status, rmse_m, flags }) => {
    const doubts = flags && flags[0] + (flags.length > 1 ? ` +${flags.length - 1}` : "");
    const note = quiet(doubts ?? (rmse_m === null ? status : `${rmse_m.toFixed(2)} m`));
    const label = make("span", "", make("bdi", "", id));
    const button = Object.assign(make("button", "", label, note), { title: id, value: id });
    button.onclick = () => choose(id);
    button.onkeydown = (event) => {
      const step = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
      const next = step && button.parentElement[step]?.firstChild;
      if (!next) return;
      event.preventDefault();
      next.focus();
      next.click();
    };
    return make("li", "", button);
  });
  element("found").replaceChildren(...items);
  element("found").scrollTop = 0;
}

export function showBuilding(building, edgeKinds) {
  for (const button of element("found").querySelectorAll("button")) {
    button.setAttribute("aria-current", button.value === building?.id);
  }
  element("details").hidden = !building;
  if (!building) return;
  element("building-id").textContent = building.id;
  element("zoom").disabled = !building.box;
  const kinds = edgeKinds.filter((_, kind) => building.edge_kinds.includes(kind));
  const legend = kinds.map(([name, colour]) => legendItem("line", `rgb(${colour})`, name));
  if (building.points?.length) {
    legend.push(legendItem("dot", POINT_COLOURS.outside, "point"));
    legend.push(legendItem("dot", POINT_COLOURS.inside, "point behind a face"));
  } else if (!building.points) {
    legend.push(make("li", "", "Its points are not in the city’s store now."));
  }
  element("overlay-legend").replaceChildren(...legend);
  const rank = ([name]) => (LEADING.includes(name) ? LEADING.indexOf(name) : LEADING.length);
  const footprint = building.footprint.length ? [make("h3", "", "From the footprint"), table(building.footprint)] : [];
  const ranked = [...building.attributes].sort((a, b) => rank(a) - rank(b));
  element("attributes").replaceChildren(...building.flags.map(flagNote), table(ranked), ...footprint);
}

function flagNote([name, meaning, advice]) {
  const words = advice.split("`").map((part, index) => (index % 2 ? make("code", "", part) : part));
  return make("p", "flag", make("strong", "", name), make("span", "", meaning), make("span", "quiet", ...words));
}

function table(rows) {
  return make("table", "", ...rows.map(([name, value]) => make("tr", "", make("th", "", name), make("td", "", value))));
}
