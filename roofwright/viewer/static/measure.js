// The distance and the difference in height between two places that the user picks.

import { element, make, quiet, signed } from "./dom.js";
import { dotMaterial, dots, empty, lines, rgb } from "./marks.js";

// A pick snaps to a corner of the selected building within the first of these, or else to a point within the second.
const [CORNER_PX, POINT_PX] = [12, 4];
const BEHIND_M = 1; // what lies farther behind the face that was hit is hidden, and is not snapped to
const COLOUR = rgb("#7a1fd0");
const ENDS = dotMaterial({ pixels: [10, 10], depthTest: false });

export class Measure extends THREE.Group {
  isActive = false;
  #picks = [];

  constructor(stage, city, overlay, originZ) {
    super();
    Object.assign(this, { stage, city, overlay, originZ });
  }

  toggle(isActive = !this.isActive) {
    [this.isActive, this.#picks] = [isActive, []];
    element("measure").setAttribute("aria-pressed", isActive);
    this.#show();
  }

  /** A third pick begins a new measurement. */
  pick(caster) {
    const picked = this.#placeOf(caster);
    if (picked) this.#picks = [...(this.#picks.length < 2 ? this.#picks : []), picked];
    this.#show();
  }

  #placeOf(caster) {
    const { faces, clouds } = this.overlay;
    const own = faces && caster.intersectObject(faces)[0];
    const farthest = own ? own.distance + BEHIND_M : Infinity;
    const corner = faces && this.#snapped(caster.ray, [faces.geometry.attributes.position], CORNER_PX, farthest);
    if (corner) return { place: corner, kind: "corner" };
    const point = this.#snapped(caster.ray, clouds, POINT_PX, farthest);
    if (point) return { place: point, kind: "point" };
    const hit = own ?? this.city.hitBy(caster);
    if (hit) return { place: hit.point, kind: "face" };
    const level = faces?.geometry.boundingBox.min.z ?? this.city.groundAt(this.stage.controls.target);
    const place = caster.ray.intersectPlane(new THREE.Plane(new THREE.Vector3(0, 0, 1), -level), new THREE.Vector3());
    return place && { place, kind: "level ground" };
  }

  /** The position that is nearest to the ray on the screen. */
  #snapped(ray, attributes, pixels, farthest) {
    const { camera, canvas } = this.stage;
    let [best, least] = [null, pixels / ((canvas.clientHeight * camera.projectionMatrix.elements[5]) / 2)];
    const place = new THREE.Vector3();
    for (const positions of attributes) {
      for (let index = 0; index < positions.count; index++) {
        const distance = place.fromBufferAttribute(positions, index).distanceTo(ray.origin);
        const angle = ray.distanceToPoint(place) / distance;
        if (angle < least && distance < farthest) [best, least] = [place.clone(), angle];
      }
    }
    return best;
  }

  #show() {
    empty(this);
    const places = this.#picks.map(({ place }) => place);
    const words = [make("strong", "", `Pick the ${places.length ? "second" : "first"} of two places.`)];
    if (places.length) this.add(dots(places.flatMap((each) => each.toArray()), places.flatMap(() => COLOUR), ENDS, 1));
    if (places.length === 2) {
      const [from, to] = places;
      const [low, high] = from.z < to.z ? places : [to, from];
      const foot = high.clone().setZ(low.z);
      const ends = [from, to, low, foot, foot, high];
      this.add(...lines(ends.flatMap((each) => each.toArray()), ends.flatMap(() => COLOUR), true));
      words[0].textContent = [
        `Distance ${from.distanceTo(to).toFixed(2)} m`,
        `Horizontal ${low.distanceTo(foot).toFixed(2)} m`,
        `Height ${signed(to.z - from.z, 2, "m")}`,
      ].map((measure) => measure.replaceAll(" ", "\u00a0")).join(" · ");
    }
    const levels = this.#picks.map(({ place, kind }) => `${kind} at ${(place.z + this.originZ).toFixed(2)} m`);
    if (levels.length) words.push(quiet(`From ${levels.join(" to ")}`));
    element("measured").replaceChildren(...words);
    element("measured").hidden = !this.isActive;
    this.stage.redraw();
  }
}
