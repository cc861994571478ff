// The connection to the viewer's server, and all that it has told.

export class Feed {
  run = null;
  state = { status: "connecting" };
  connected = true;
  estimators = [];
  points = [];
  faults = [];
  frame = null;
  #asked = false;

  constructor(onNews) {
    this.socket = new WebSocket(`ws://${location.host}/socket`);
    this.socket.binaryType = "arraybuffer";
    this.socket.onmessage = ({ data }) => {
      if (typeof data === "string") this.#note(JSON.parse(data));
      else this.#unpack(data);
      onNews();
    };
    this.socket.onclose = () => {
      this.connected = false;
      onNews();
    };
  }

  get live() {
    return this.connected && this.state.status === "live";
  }

  get latest() {
    return this.points.at(-1)?.time ?? 0;
  }

  control(request) {
    if (this.live) this.socket.send(JSON.stringify({ control: request }));
  }

  /** Asks for the frame of a time. One request at a time, so a slow page skips frames. */
  seek(time) {
    const last = this.points.length - 1;
    const number = time >= this.latest ? last : Math.min(Math.floor(time / this.run.frameSpan + 1e-9), last);
    if (this.#asked || !this.connected || number < 0 || number === this.frame?.number) return;
    this.#asked = true;
    this.socket.send(JSON.stringify({ frame: number }));
  }

  #note({ run, state, estimators, points = [], faults = [] }) {
    this.run = run ?? this.run;
    this.state = state ?? this.state;
    this.estimators = estimators?.map((estimator, index) => ({ ...estimator, index })) ?? [];
    this.points.push(...points);
    for (const { time, begins, fault } of faults) {
      const key = JSON.stringify(fault);
      if (begins) this.faults.push({ from: time, to: Infinity, fault, key });
      else this.faults.find((span) => span.key === key && span.to === Infinity).to = time;
    }
  }

  #unpack(data) {
    let offset = 4 + new DataView(data).getUint32(0, true);
    const { number, sizes } = JSON.parse(new TextDecoder().decode(data.slice(4, offset)));
    this.frame = { number, time: this.points[number].time };
    for (const [name, size] of Object.entries(sizes)) {
      this.frame[name] = new Float32Array(data, offset, size);
      offset += 4 * size;
    }
    this.#asked = false;
  }
}
