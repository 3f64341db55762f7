// The city's parts: which are loaded, in what order, and what a ray hits.

import * as materials from "./materials.js";
import { Part } from "./part.js";
import { getPart } from "./server.js";

// A larger city shows the parts nearest to the middle of the view, and trades them as it moves.
const MOST_BUILDINGS = 60000;
const REQUESTS = 3;
// Without a graphics card a frame takes longer than a part, so parts appear in groups: each time that there
// are three times as many, or after this long.
const REDRAW_MS = 3000;
const TILE_LINES = new THREE.LineBasicMaterial({ color: 0xc9cdc7, depthTest: false, depthWrite: false });

export class City extends EventTarget {
  #asked = new Set();
  #failed = new Set();
  #wanted = [];
  #redrawn = { at: 0, count: 0 };
  #selectedId = null;
  #colourOf = null;
  #selected = new THREE.Group();
  parts = new Map();

  /** Sends "change" when parts come or go, and "problem" with an Error as `detail`. */
  constructor(stage, { parts, tiles }) {
    super();
    this.stage = stage;
    this.tileCount = tiles.length;
    this.listed = parts.map(({ box, count }, number) => ({ number, count, box: boxOf(box ?? []) }));
    stage.scene.add(tileLines(tiles.map(boxOf)));
    stage.front.add(this.#selected);
    stage.scene.onBeforeRender = () => {
      const { camera, canvas } = stage;
      materials.uniforms.pixelsAMetre.value = (canvas.clientHeight * camera.projectionMatrix.elements[5]) / 2;
      for (const part of this.parts.values()) part.seenFrom(camera.position);
    };
  }

  get isLoading() {
    return this.#asked.size > 0;
  }

  /** How many buildings are loaded, are to be, and are in the city. */
  get counts() {
    const loaded = this.listed.filter(({ number }) => this.parts.has(number));
    return [loaded, this.#wanted, this.listed].map((parts) => parts.reduce((sum, { count }) => sum + count, 0));
  }

  /** Of all buildings. */
  get box() {
    const boxes = this.listed.map(({ number, box }) => this.parts.get(number)?.box ?? box);
    return boxes.reduce((all, box) => all.union(box), new THREE.Box3());
  }

  /** The same, without the parts that lie farther than `reach` metres from the most central one. */
  centre(reach) {
    const middle = this.box.getCenter(new THREE.Vector3());
    const placed = this.#nearest(middle).filter(({ box }) => !box.isEmpty());
    if (!placed.length) return new THREE.Box3();
    const central = placed[0].box.getCenter(middle);
    const near = placed.filter(({ box }) => box.distanceToPoint(central) < reach);
    return near.reduce((all, { box }) => all.union(box), new THREE.Box3());
  }

  load() {
    let room = MOST_BUILDINGS;
    this.#wanted = this.#nearest(this.stage.controls.target).filter(({ count }) => (room -= count) >= 0);
    const wanted = new Set(this.#wanted.map(({ number }) => number));
    for (const [number, part] of this.parts) {
      if (wanted.has(number)) continue;
      part.dispose();
      this.parts.delete(number);
    }
    const missing = [...wanted].filter((n) => !this.parts.has(n) && !this.#asked.has(n) && !this.#failed.has(n));
    for (const number of missing.slice(0, REQUESTS - this.#asked.size)) this.#fetch(number);
    this.dispatchEvent(new Event("change"));
  }

  paint(colourOf) {
    this.#colourOf = colourOf;
    for (const part of this.parts.values()) part.paint(colourOf);
    this.stage.redraw();
  }

  /** A selected building is drawn again in front of all others, since many stand hidden in a courtyard. */
  select(id) {
    this.#selectedId = id;
    materials.uniforms.fade.value = id === null ? 0 : 1;
    for (const { geometry } of this.#selected.children) {
      geometry.attributes = {}; // which stay with its part
      geometry.dispose();
    }
    this.#selected.clear();
    for (const part of this.parts.values()) for (const drawn of part.alone(id)) this.#selected.add(drawn);
    this.stage.redraw();
  }

  idHitBy(caster) {
    if (caster.intersectObjects(this.#selected.children.slice(0, 1)).length) return this.#selectedId;
    const [hit] = caster.intersectObjects([...this.parts.values()].map((part) => part.faces));
    return hit ? hit.object.parent.idAt(hit.face.a) : null;
  }

  #nearest(point) {
    const distance = ({ box }) => (box.isEmpty() ? Number.MAX_VALUE : box.distanceToPoint(point));
    return this.listed.map((part) => [distance(part), part]).sort(([a], [b]) => a - b).map(([, part]) => part);
  }

  async #fetch(number) {
    this.#asked.add(number);
    try {
      const part = new Part(await getPart(number));
      part.paint(this.#colourOf);
      this.parts.set(number, part);
      this.stage.scene.add(part);
      if (part.ids.includes(this.#selectedId)) this.select(this.#selectedId);
    } catch (error) {
      this.#failed.add(number);
      this.dispatchEvent(new CustomEvent("problem", { detail: error }));
    }
    this.#asked.delete(number);
    this.load();
    const { at, count } = this.#redrawn;
    if (!this.isLoading || this.parts.size >= 3 * count || performance.now() - at > REDRAW_MS) {
      this.#redrawn = { at: performance.now(), count: this.parts.size };
      this.stage.redraw();
    }
  }
}

const boxOf = (corners) => new THREE.Box3().setFromArray(corners);

function tileLines(boxes) {
  const ends = boxes.flatMap(({ min, max }) => {
    const corners = [[min.x, min.y], [max.x, min.y], [max.x, max.y], [min.x, max.y]];
    return corners.flatMap((corner, index) => [...corner, min.z, ...corners[(index + 1) % 4], min.z]);
  });
  const geometry = new THREE.BufferGeometry().setAttribute("position", new THREE.Float32BufferAttribute(ends, 3));
  return Object.assign(new THREE.LineSegments(geometry, TILE_LINES), { renderOrder: -2 });
}
