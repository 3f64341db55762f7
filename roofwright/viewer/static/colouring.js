// Which colour a building gets, and the legend that says so.

import { FLAT_ROOF, WALL } from "./materials.js";

const SURFACES = { "pitched roof": "#d9704f", "flat roof": FLAT_ROOF, wall: WALL, "no solid": "#cbd3dc" };
const ROOF = new THREE.Color(SURFACES["pitched roof"]);
const NO_SOLID = new THREE.Color(SURFACES["no solid"]);

/** By a column of the buildings, or by surface if `column` is empty. */
export class Colouring {
  constructor(column, { scales, unknown }) {
    this.column = column;
    this.scale = scales[column];
    this.labels = this.scale ? [...this.scale.labels, "not measured"] : [];
    this.styles = this.scale ? [...this.scale.colours, unknown] : [];
    this.colours = this.styles.map((style) => new THREE.Color(style));
  }

  colourOf = (columns, building) => {
    if (!this.scale) return columns.height_m[building] === null ? NO_SOLID : ROOF;
    return this.colours[this.#classOf(columns[this.column][building])];
  };

  /** The classes that the parts' buildings are in. */
  legend(parts) {
    if (!this.scale) return Object.entries(SURFACES).map(([label, colour]) => ({ label, colour }));
    const counts = this.labels.map(() => 0);
    for (const part of parts) for (const value of part.columns[this.column]) counts[this.#classOf(value)]++;
    const entries = this.labels.map((label, index) => ({ label, colour: this.styles[index], count: counts[index] }));
    return entries.filter(({ count }) => count);
  }

  #classOf(value) {
    const { limits, labels } = this.scale;
    if (value === null) return labels.length;
    if (limits) return limits.filter((limit) => value >= limit).length;
    return labels.includes(value) ? labels.indexOf(value) : labels.length;
  }
}
