// An orthographic camera in the orbit frame, with radial (x) up.

export class Camera {
  turn = 0.62;
  tilt = 0.42;
  zoom = 1;
  centre = [0, 0, 0];

  /** Drag turns it, the wheel zooms, and a double click undoes the zoom. */
  constructor(canvas, onChange, onClick) {
    let dragged = 0;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      dragged = 0;
    });
    canvas.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
      if (!buttons) return;
      dragged += Math.hypot(movementX, movementY);
      this.turn -= movementX / 200;
      this.tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.tilt + movementY / 200));
      onChange();
    });
    canvas.addEventListener("pointerup", (event) => dragged < 4 && onClick(event.offsetX, event.offsetY));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom = Math.max(0.2, Math.min(1e6, this.zoom * Math.exp(-Math.sign(event.deltaY) / 6)));
      onChange();
    }, { passive: false });
    canvas.addEventListener("dblclick", () => {
      this.zoom = 1;
      onChange();
    });
  }

  /** Fits a box of these half-edges into a part of the canvas. */
  aim(centre, half, [left, top, right, bottom]) {
    const [cos, sin, level, rise] = [Math.cos(this.turn), Math.sin(this.turn), Math.cos(this.tilt), Math.sin(this.tilt)];
    this.right = [0, cos, sin];
    this.down = [-level, rise * sin, -rise * cos];
    this.toward = [rise, level * sin, -level * cos];
    const reach = (axis) => 2 * axis.reduce((sum, part, k) => sum + Math.abs(part) * half[k], 0);
    this.scale = this.zoom * Math.min((right - left) / reach(this.right), (bottom - top) / reach(this.down));
    this.centre = centre;
    this.middle = [(left + right) / 2, (top + bottom) / 2];
  }

  /** A direction on the screen, not scaled. */
  flatten(x, y, z) {
    const { right, down } = this;
    return [y * right[1] + z * right[2], x * down[0] + y * down[1] + z * down[2]];
  }

  project(x, y, z) {
    const [across, down] = this.flatten(x - this.centre[0], y - this.centre[1], z - this.centre[2]);
    return [this.middle[0] + this.scale * across, this.middle[1] + this.scale * down];
  }

  /** The outline of a covariance's 1σ ellipsoid: its two radii in pixels, and their angle. */
  outline([xx, xy, xz, yy, yz, zz]) {
    const form = (a, b) => a[0] * (xx * b[0] + xy * b[1] + xz * b[2])
      + a[1] * (xy * b[0] + yy * b[1] + yz * b[2]) + a[2] * (xz * b[0] + yz * b[1] + zz * b[2]);
    const [a, b, c] = [form(this.right, this.right), form(this.right, this.down), form(this.down, this.down)];
    const [mean, spread] = [(a + c) / 2, Math.hypot((a - c) / 2, b)];
    const radius = (variance) => this.scale * Math.sqrt(Math.max(variance, 0));
    return [radius(mean + spread), radius(mean - spread), Math.atan2(2 * b, a - c) / 2];
  }
}
