// Which colour a building gets, and the legend that says so.

import { FLAT_ROOF, LOOKS, WALL } from "./materials.js";

const SURFACES = { "pitched roof": "#d9704f", "flat roof": FLAT_ROOF, wall: WALL };
const ROOF = new THREE.Color(SURFACES["pitched roof"]);
const NO_SOLID = { label: "no solid", colour: "#f2c230" };
const BLOCKS = ["unmapped roof", "old city only"];
// One that has no value in the column. It is pale, so that those with a value stand out.
const OTHER_UNMAPPED = { label: BLOCKS[0], colour: "#d3c9e3" };

/** The number of a value's class in a scale of limits or of labels. One past the last means that it has none. */
export function classOf(value, { limits, labels }) {
  if (value === null || value === undefined) return labels.length;
  if (limits) return limits.filter((limit) => value >= limit).length;
  return labels.includes(value) ? labels.indexOf(value) : labels.length;
}

/** By a column of the buildings, or by surface if `column` is empty. */
export class Colouring {
  constructor(column, { scales, unknown }) {
    [this.column, this.scale] = [column, scales[column]];
    const classes = ({ labels, colours }) => labels.map((label, index) => ({ label, colour: colours[index] }));
    const without = { label: column === "change" ? "not compared" : "not measured", colour: unknown };
    this.classes = this.scale
      ? [...classes(this.scale), without, OTHER_UNMAPPED]
      : [...classes(scales.status).filter(({ label }) => BLOCKS.includes(label)), NO_SOLID];
    this.colours = this.classes.map(({ colour }) => new THREE.Color(colour));
  }

  styleOf(columns, building) {
    const index = this.#classOf(columns, building);
    return index < 0 ? [ROOF, LOOKS.surfaces] : [this.colours[index], LOOKS.plain];
  }

  /** The classes that the parts' buildings are in. */
  legend(parts) {
    const counts = this.classes.map(() => 0);
    for (const part of parts) {
      if (part.counted?.by !== this) {
        part.counted = { by: this, counts: this.classes.map(() => 0) };
        for (const index of part.ids.map((_, building) => this.#classOf(part.columns, building))) {
          if (index >= 0) part.counted.counts[index]++;
        }
      }
      part.counted.counts.forEach((count, index) => (counts[index] += count));
    }
    const surfaces = this.scale ? [] : Object.entries(SURFACES).map(([label, colour]) => ({ label, colour }));
    const entries = this.classes.map((each, index) => ({ ...each, count: counts[index] }));
    return [...surfaces, ...entries.filter(({ count }) => count)];
  }

  /** By surface, a building that has a solid is in none: −1. */
  #classOf(columns, building) {
    const status = columns.status[building];
    if (this.scale) {
      const index = classOf(columns[this.column]?.[building], this.scale);
      return index === this.scale.labels.length && status === OTHER_UNMAPPED.label ? index + 1 : index;
    }
    if (BLOCKS.includes(status)) return BLOCKS.indexOf(status);
    return ["ok", "fallback"].includes(status) ? -1 : BLOCKS.length;
  }
}
