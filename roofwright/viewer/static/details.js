// The panel of the selected building.

import { element, legendItem, make, quiet, signed } from "./dom.js";

// The attributes that tell the most come first.
const LEADING = ["status", "reason", "rmse_m", "roof_type", "height_m", "footprint_area_m2", "volume_m3", "lod"];
const STATUS_NOTES = {
  fallback: "It is not the solid that was asked for",
  no_points: "It has no solid",
  failed: "It could not be built",
  "unmapped roof": "The survey shows a roof here that no footprint covers. It is drawn as a block of its height.",
  "old city only": "Only the old city has this building. It is drawn from its outline.",
};

export function showBuilding(building, chooseLevel) {
  element("details").hidden = !building;
  if (!building) return;
  element("building-id").textContent = building.id;
  element("zoom").disabled = !building.box;
  const notes = [changeNote(building), statusNote(new Map(building.attributes)), ...building.flags.map(flagNote)];
  element("notes").replaceChildren(...notes.filter(Boolean));
  showLevels(building, chooseLevel);
  const rank = ([name]) => (LEADING.includes(name) ? LEADING.indexOf(name) : LEADING.length);
  const footprint = building.footprint.length ? [make("h3", "", "From the footprint"), table(building.footprint)] : [];
  const ranked = [...building.attributes].sort((a, b) => rank(a) - rank(b));
  element("attributes").replaceChildren(table(ranked), ...footprint);
}

/** A box to tick for each layer that has something in it, and its legend. */
export function showLayers(layers, hasPoints, toggle) {
  const rows = Object.entries(layers).map(([name, { label, legend, isShown }]) => {
    const box = Object.assign(make("input"), { type: "checkbox", id: `show-${name}`, checked: isShown });
    box.onchange = () => toggle(name);
    const items = legend?.map((each) => legendItem(...each)) ?? [];
    const row = make("div", "layer", make("label", "", box, label), make("ul", "legend inline", ...items));
    return Object.assign(row, { hidden: !legend });
  });
  const missing = hasPoints ? [] : [make("p", "quiet", "Its points are not in the city’s store now.")];
  keepingFocus(() => element("layers").replaceChildren(...rows, ...missing));
}

function showLevels({ lods, lod }, choose) {
  const choices = lods.map((each) => {
    const button = Object.assign(make("input"), { type: "radio", name: "lod", id: `lod-${each}`, checked: each === lod });
    button.onchange = () => choose(each);
    return make("label", "", button, `LoD${each}`);
  });
  const hint = lods.length === 1 ? [quiet("Others are built with ", make("code", "", "--lod"))] : [];
  keepingFocus(() => element("levels").replaceChildren(...choices, ...hint));
  element("levels").hidden = !lods.length;
}

function keepingFocus(replace) {
  const { id } = document.activeElement;
  replace();
  if (id) element(id)?.focus({ preventScroll: true });
}

function note(className, title, ...lines) {
  return make("p", className, make("strong", "", title), ...lines);
}

function changeNote({ id, change: row }) {
  if (!row) return null;
  const { change, height_change_m: height, volume_change_m3: volume, reason, old_building_id: old } = row;
  const measured = height === null ? "" : `${signed(height, 2, "m")} in height, ${signed(volume, 0, "m³")} in volume`;
  const measures = change === "unchanged" ? "Both surveys show the same building." : measured;
  const before = old === null || old === id ? [] : [quiet("In the old city it is ", make("bdi", "", old))];
  return note("note", change, make("span", "", reason ? `Because ${reason}.` : measures), ...before);
}

function statusNote(attributes) {
  const [status, reason] = [attributes.get("status"), attributes.get("reason")];
  const words = STATUS_NOTES[status];
  return words && note("note", status, make("span", "", reason ? `${words}: ${reason}.` : words));
}

function flagNote([name, meaning, advice]) {
  const words = advice.split("`").map((part, index) => (index % 2 ? make("code", "", part) : part));
  return note("flag", name, make("span", "", meaning), quiet(...words));
}

function table(rows) {
  return make("table", "", ...rows.map(([name, value]) => make("tr", "", make("th", "", name), make("td", "", value))));
}
