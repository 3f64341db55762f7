// The camera, its controls and the renderer. A frame is drawn only when something has changed.

const FIELD_OF_VIEW_DEG = 35;
const FLIGHT_MS = 550;
const CLICK_PX = 5;
const KEY_TURN_RAD = 0.15;
const KEY_ZOOMS = { "+": 0.8, "=": 0.8, "-": 1.25 };
const KEY_TURNS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const LIMITS = { screenSpacePanning: false, maxPolarAngle: Math.PI / 2, minDistance: 2 };
// From the south-south-west, 38° above the ground.
const FIRST_DIRECTION = new THREE.Vector3(-0.3, -0.73, 0.62).normalize();

export class Stage extends EventTarget {
  scene = new THREE.Scene();
  front = new THREE.Scene(); // drawn over it
  camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW_DEG);
  #flight = null;
  #requested = false;

  /** Sends "drawn" after each frame, "moved" when the camera comes to rest, and "click" with a ray as `detail`.
   * `freeArea()` gives the pixels that no panel covers. */
  constructor(canvas, background, freeArea) {
    super();
    Object.assign(this, { canvas, freeArea });
    try {
      this.renderer = new THREE.WebGLRenderer({ canvas, antialias: true });
    } catch {
      throw new Error("This browser gives the page no WebGL. Turn on hardware acceleration, or try another browser.");
    }
    this.renderer.setClearColor(background);
    this.renderer.autoClear = false;
    this.camera.up.set(0, 0, 1);
    this.camera.position.copy(FIRST_DIRECTION).multiplyScalar(100);
    this.controls = new THREE.OrbitControls(this.camera, canvas);
    Object.assign(this.controls, LIMITS, { zoomSpeed: 2, keyPanSpeed: 25 });
    canvas.addEventListener("keydown", (event) => this.#onKey(event)); // before the controls, which only pan
    this.controls.listenToKeyEvents(canvas);
    this.controls.addEventListener("change", () => this.redraw());
    this.controls.addEventListener("start", () => (this.#flight = null));
    this.controls.addEventListener("end", () => this.dispatchEvent(new Event("moved")));
    canvas.addEventListener("keyup", () => this.dispatchEvent(new Event("moved")));
    canvas.addEventListener("webglcontextrestored", () => this.redraw());
    addEventListener("resize", () => this.#resize());
    this.#watchClicks();
    this.#resize();
  }

  get distance() {
    return this.camera.position.distanceTo(this.controls.target);
  }

  get isStill() {
    return !this.#flight && !this.#requested;
  }

  /** The middle of the free area, in pixels. */
  get middle() {
    const { left, right, top, bottom } = this.freeArea();
    return new THREE.Vector2((left + right) / 2, (top + bottom) / 2);
  }

  /** Where the camera looks and where it stands, as six numbers. */
  get view() {
    const { target, position } = this.#flight ?? { target: this.controls.target, position: this.camera.position };
    return [...target.toArray(), ...position.toArray()];
  }

  set view(numbers) {
    this.#go(new THREE.Vector3().fromArray(numbers), new THREE.Vector3().fromArray(numbers, 3), false);
  }

  /** Fits a box into the free area, looking the same way as before. */
  show(box, fly) {
    if (box.isEmpty()) return;
    const target = box.getCenter(new THREE.Vector3());
    const back = this.camera.position.clone().sub(this.controls.target).normalize();
    const right = new THREE.Vector3().crossVectors(this.camera.up, back).normalize();
    const up = new THREE.Vector3().crossVectors(back, right);
    const tall = Math.tan(THREE.MathUtils.degToRad(FIELD_OF_VIEW_DEG / 2));
    const [area, { clientWidth: width, clientHeight: height }] = [this.freeArea(), this.canvas];
    // The edges of that area along each axis of the screen, as tangents.
    const spans = [
      [right, ...[area.left, area.right].map((px) => (tall * (2 * px - width)) / height)],
      [up, ...[area.bottom, area.top].map((px) => (tall * (height - 2 * px)) / height)],
    ];
    let distance = this.controls.minDistance;
    const { min, max } = box;
    for (let bits = 0; bits < 8; bits++) {
      const corner = new THREE.Vector3((bits & 1 ? max : min).x, (bits & 2 ? max : min).y, (bits & 4 ? max : min).z);
      const z = corner.sub(target).dot(back);
      for (const [axis, from, to] of spans) {
        const along = corner.dot(axis);
        distance = Math.max(distance, (2 * Math.max(along + to * z, -along - from * z)) / Math.max(to - from, 0.05));
      }
    }
    for (const [axis, from, to] of spans) target.addScaledVector(axis, (-distance * (from + to)) / 2);
    this.#go(target, back.multiplyScalar(distance).add(target), fly);
  }

  sees(box) {
    const { projectionMatrix, matrixWorldInverse } = this.camera;
    this.camera.updateMatrixWorld();
    const seen = projectionMatrix.clone().multiply(matrixWorldInverse);
    return new THREE.Frustum().setFromProjectionMatrix(seen).intersectsBox(box);
  }

  faceNorth() {
    const { target } = this.controls;
    const offset = this.camera.position.clone().sub(target);
    this.#go(target.clone(), offset.set(0, -Math.hypot(offset.x, offset.y), offset.z).add(target), true);
  }

  redraw() {
    if (this.#requested) return;
    this.#requested = true;
    requestAnimationFrame(() => this.#draw());
  }

  #go(target, position, fly) {
    const calm = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const from = { target: this.controls.target.clone(), position: this.camera.position.clone() };
    this.#flight = { from, target, position, started: fly && !calm ? performance.now() : -Infinity };
    this.#advance();
    this.redraw();
  }

  #advance() {
    const { from, target, position, started } = this.#flight;
    const share = THREE.MathUtils.smoothstep(performance.now() - started, 0, FLIGHT_MS);
    this.controls.target.lerpVectors(from.target, target, share);
    this.camera.position.lerpVectors(from.position, position, share);
    this.controls.update();
    if (share === 1) {
      this.#flight = null;
      this.dispatchEvent(new Event("moved"));
    }
  }

  #draw() {
    if (this.#flight) this.#advance();
    this.#requested = false;
    // The depth buffer's range follows the zoom, so that it is fine enough both for a roof and for a city.
    Object.assign(this.camera, { near: this.distance / 30, far: this.distance * 30 + 3000 });
    this.camera.updateProjectionMatrix();
    this.renderer.clear();
    this.renderer.render(this.scene, this.camera);
    this.renderer.clearDepth();
    this.renderer.render(this.front, this.camera);
    if (this.#flight) this.redraw();
    this.dispatchEvent(new Event("drawn"));
  }

  #resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    this.renderer.setSize(width, height, false);
    this.camera.aspect = width / height;
    this.redraw();
  }

  #watchClicks() {
    let pressed = null;
    this.canvas.addEventListener("pointerdown", (event) => (pressed = event.button === 0 ? event : null));
    this.canvas.addEventListener("pointerup", (event) => {
      if (!pressed || Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > CLICK_PX) return;
      this.#click(event.clientX, event.clientY);
    });
  }

  #click(x, y) {
    const caster = new THREE.Raycaster();
    const { clientWidth: width, clientHeight: height } = this.canvas;
    caster.setFromCamera({ x: (2 * x) / width - 1, y: 1 - (2 * y) / height }, this.camera);
    this.dispatchEvent(new CustomEvent("click", { detail: caster }));
  }

  #onKey(event) {
    const [zoom, turn] = [KEY_ZOOMS[event.key], event.shiftKey && KEY_TURNS[event.key]];
    if (event.key === "Enter") this.#click(...this.middle.toArray());
    if ((!zoom && !turn) || event.ctrlKey || event.metaKey) return;
    event.stopImmediatePropagation();
    const { target } = this.controls;
    const [across, down] = turn || [0, 0];
    const azimuth = this.controls.getAzimuthalAngle() + across * KEY_TURN_RAD;
    const polar = THREE.MathUtils.clamp(this.controls.getPolarAngle() + down * KEY_TURN_RAD, 0.01, LIMITS.maxPolarAngle);
    const { x, y, z } = new THREE.Vector3().setFromSphericalCoords(this.distance * (zoom ?? 1), polar, azimuth);
    this.#go(target.clone(), new THREE.Vector3(x, -z, y).add(target), false);
  }
}
