// The selected building in layers. It is drawn in front of all others, since many stand hidden in a courtyard.

import { classOf } from "./colouring.js";
import { dotMaterial, dots, empty, lines, rgb } from "./marks.js";
import { LOOKS, selected } from "./materials.js";
import { Part } from "./part.js";

const LABELS = {
  solid: "Solid",
  block: "Block",
  points: "Points, by distance to the solid",
  generated: "Generated points",
  around: "Around it",
  old: "Old survey, where it differs",
  footprint: "Footprint",
  wireframe: "Wireframe",
};
const [FOOTPRINT, BLOCK, GENERATED, OLD, UNMEASURED] = ["#23272e", "#6b5b4e", "#e018c8", "#008c8c", "#2a2f38"];
const PALE = new THREE.Color("#f4f2ee"); // under the points, whose colours must stand out
// A dot is this share of the points' spacing wide, so that a dense scan does not blacken its roof.
const DOT_SHARE = 0.33;
const USUAL_DENSITY = 8;
const DOTS = {
  own: dotMaterial({ pixels: [2.5, 6] }),
  inside: dotMaterial({ pixels: [2.5, 6], opacity: 0.75, depthFunc: THREE.GreaterDepth }),
  around: dotMaterial({ pixels: [1.5, 4] }),
  generated: dotMaterial({ pixels: [6, 9], hole: 0.55, depthTest: false }),
  old: dotMaterial({ pixels: [2, 4], opacity: 0.8, depthTest: false }),
};

const repeated = (style, positions) => Array(positions.length / 3).fill(rgb(style)).flat();

export class Overlay {
  root = new THREE.Group();
  /** Each has a `label`, `isShown`, a `group`, and a `legend` unless it is empty. */
  layers = {};
  #building = null;
  #part = null;

  constructor(description) {
    this.description = description;
    for (const [name, label] of Object.entries(LABELS)) {
      this.layers[name] = { label, group: new THREE.Group(), legend: null };
      this.root.add(this.layers[name].group);
      this.toggle(name, true);
    }
  }

  /** The mesh of the solid, if it is shown. */
  get faces() {
    return this.layers.solid.isShown ? this.#part?.faces : null;
  }

  /** The positions of the points that are shown. */
  get clouds() {
    const shown = Object.values(this.layers).flatMap(({ group, isShown }) => (isShown ? group.children : []));
    return shown.filter((each) => each.isPoints).map(({ geometry }) => geometry.attributes.position);
  }

  toggle(name, isShown) {
    this.layers[name].isShown = this.layers[name].group.visible = isShown;
  }

  paint(colouring) {
    const { isShown, legend } = this.layers.points;
    this.#part?.paint((columns) => (isShown && legend ? [PALE, LOOKS.plain] : colouring.styleOf(columns, 0)));
  }

  /** The points around it stay, if it is the same building at another level of detail. */
  show(building) {
    const kept = building && building.id === this.#building?.id ? ["around", "old"] : [];
    for (const name of Object.keys(LABELS)) if (!kept.includes(name)) this.#fill(name, [], null);
    [this.#building, this.#part] = [building, null];
    if (!building) return;
    const { mesh, outline, edges, points, generated } = building;
    const isBlock = mesh && !building.lod && building.box[5] > building.box[2];
    if (building.lod) this.#addSolid(building);
    if (isBlock) this.#addBlock(mesh);
    else if (outline) this.#fill("footprint", lines(outline, repeated(FOOTPRINT, outline)), [["line", FOOTPRINT, ""]]);
    if (edges.length) this.#addWireframe(building);
    if (points?.length) this.#addPoints(building);
    if (generated.length) this.#addPlain("generated", generated, GENERATED, "ring");
  }

  showSurroundings({ points, kinds, old }) {
    const { labels, colours } = this.description.point_kinds;
    const [tints, present] = [colours.map(rgb), new Set(kinds)];
    const legend = labels.map((label, kind) => ["dot", colours[kind], label]).filter((_, kind) => present.has(kind));
    const drawn = dots(points, kinds.flatMap((kind) => tints[kind]), DOTS.around, 0.7 * this.#dotWidthM);
    if (points.length) this.#fill("around", [drawn], legend);
    if (old.length) this.#addPlain("old", old, OLD, "dot");
  }

  get #dotWidthM() {
    return DOT_SHARE / Math.sqrt(Number(new Map(this.#building.attributes).get("point_density")) || USUAL_DENSITY);
  }

  #fill(name, drawn, legend) {
    empty(this.layers[name].group);
    for (const each of drawn) this.layers[name].group.add(each);
    this.layers[name].legend = legend;
  }

  #addSolid({ row, mesh: { starts, vertices, triangles, edges } }) {
    const columns = Object.fromEntries(Object.entries(row).map(([name, value]) => [name, [value]]));
    const arrays = {
      vertices: new Float32Array(vertices),
      triangles: new Uint32Array(triangles),
      edges: new Uint32Array(edges),
    };
    this.#part = new Part({ columns, starts, ...arrays }, selected);
    this.#part.shadows.visible = false;
    this.#fill("solid", [this.#part], []);
  }

  /** Only its edges, since it is no model of the roof, and would hide the points that are to be judged. */
  #addBlock({ vertices, edges }) {
    const ends = edges.flatMap((vertex) => vertices.slice(3 * vertex, 3 * vertex + 3));
    this.#fill("block", lines(ends, repeated(BLOCK, ends)), [["line", BLOCK, ""]]);
  }

  #addWireframe({ edges, edge_kinds }) {
    const kinds = this.description.edge_kinds;
    const colours = edges.map((_, index) => kinds[edge_kinds[Math.floor(index / 6)]][1][index % 3] / 255);
    const legend = kinds.map(([name, colour]) => ["line", `rgb(${colour})`, name]);
    this.#fill("wireframe", lines(edges, colours), legend.filter((_, kind) => edge_kinds.includes(kind)));
  }

  /** Those that lie inside the solid show through it. */
  #addPoints({ points, distances }) {
    const scale = this.description.distance_scale;
    if (!distances.length) {
      const drawn = dots(points, repeated(UNMEASURED, points), DOTS.own, this.#dotWidthM);
      return this.#fill("points", [drawn], [["dot", UNMEASURED, "no solid to measure to"]]);
    }
    const [tints, onSolid] = [scale.colours.map(rgb), classOf(0, scale)];
    const classes = distances.map((distance) => classOf(distance, scale));
    const colours = classes.flatMap((each) => tints[each]);
    const isInside = (_, index) => classes[Math.floor(index / 3)] < onSolid;
    const drawn = [
      dots(points.filter(isInside), colours.filter(isInside), DOTS.inside, this.#dotWidthM),
      dots(points, colours, DOTS.own, this.#dotWidthM),
    ];
    this.#fill("points", drawn, scale.labels.map((label, index) => ["dot", scale.colours[index], label]));
  }

  #addPlain(name, positions, colour, shape) {
    this.#fill(name, [dots(positions, repeated(colour, positions), DOTS[name], this.#dotWidthM)], [[shape, colour, ""]]);
  }
}
