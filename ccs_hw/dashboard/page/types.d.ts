// The types that the page's JSDoc comments use. Only `make lint` reads this file.
// Any measured number may be null.

type Verdict = "unknown" | "idle" | "busy";
type Context = CanvasRenderingContext2D;

// From frame.py

interface Frame {
  sources: { name: string; link: string; faults?: number; silent_s?: number }[];
  link?: "waiting" | "connected" | "disconnected" | "refused" | "journal" | "history";
  silent_s?: number; behind_s?: number;
  lost?: number; needs_snapshot?: boolean; skipped?: number; why_skipped?: string;
  key?: string; time?: number; zero?: number;
  past?: [first: number, last: number]; trouble?: string; has_saved?: boolean;
  playback?: Playback; layout?: Layout; run?: Run;
}

interface Playback { begin_s: number; end_s: number; loaded: number; runs: number }

interface Layout {
  backend: string; policy: string; simulated: boolean; began: number; waterfall: boolean;
  question: {
    kind: "targets" | "auto" | "first" | "watch"; count: number; find: "busy" | "idle";
    threshold: number; revisit_s: number; busy_level_db: number; listen_s: number; baseline: string;
  };
  receivers: string[]; radios: { sample_rate_hz: number; gain_db: number }[];
  recording: string; duration_s: number; sweeps: number;
  channels: number; windows: number; group: number;
  low_hz: number[]; high_hz: number[]; names: string[];
}

interface Run {
  seq: number; at_s: number; joined_s: number; looks: number; retunes: number;
  counts: Record<Verdict, number>;
  verdict: number[]; level_db: number[]; llr: number[]; floor_db?: number[]; unit?: string;
  found: Row[]; found_count: number;
  leaders: { index: number; name: string; center_hz: number; verdict: Verdict; llr: number }[];
  signals: Row[]; signal_count: number; new_count: number;
  free?: Row[]; free_count?: number; free_hz?: number; picked?: number[];
  reasons: [word: string, count: number, sentence: string][]; reason: Record<number, string>;
  phases: [at_s: number, phase: "exploration" | "exploitation"][];
  faults: { receiver: number; kind: "failed" | "recovered" | "overloaded"; message: string; at_s: number }[];
  tuned: [receiver: number, low_hz: number, high_hz: number][];
  dwells: [receiver: number, start_s: number, end_s: number, center_hz: number, looks: number, reason: string, hasTarget: boolean][];
  stride?: number; traces?: [index: number, looks: number, llr: number[]][];
  occupancy?: number[]; heard_share?: number;
  result?: { status: "decided" | "fewer" | "undecided" | "failed"; error_bound: number; warnings: string[]; matches_truth: boolean };
}

// From lists.py and waterfall.py

/** A signal, transmission, channel or free range. */
interface Row {
  center_hz: number; width_hz?: number; low_hz?: number; high_hz?: number;
  name?: string; new?: boolean; simulated?: boolean;
  snr_db?: number; level_dbfs?: number; level_dbm?: number;
  start?: number; end?: number; on_air?: boolean; whole?: 0 | 1; complete?: 0 | 1; lost_s?: number;
  verdict?: Verdict; reason?: string;
}
interface SavedFile { kind: string; name: string; bytes: number; address: string }
interface ListQuery { kind: string; past: boolean; search: string; sort: string; down: boolean; offset: number; begin?: number; end?: number }
interface ListPage { total: number; page: number; rows: Row[] }
interface WaterfallAnswer {
  key: string; grid: string; layout?: Layout; step_s: number; simulated: boolean;
  scale: [lowest_db: number, steps_per_db: number]; rows: [slot: number, base64: string][];
}

// The page's own state

/** What the user has chosen. Frequencies are in hertz, `span` in seconds and `end` in Unix seconds. Null is the default. */
interface Place {
  source?: number; low?: number; high?: number; span?: number; end?: number; marker?: number;
  peak?: number; absolute?: number; top?: number; paused?: boolean;
  tab?: string; search?: string; sort?: string; down?: number;
}

/** Everything that is drawn for one source. `frame` is frozen during a pause, and `status` is not. */
interface View {
  source: number; frame: Frame; status: Frame; layout?: Layout; run?: Run;
  watching?: boolean; target?: "busy" | "idle"; failed?: Set<number>;
  offline?: boolean; late?: boolean; replaying?: boolean; isLive?: boolean; isPast?: boolean;
  time?: TimeRange; zero?: number; scene?: Scene; axis?: Axis; waterfall?: Waterfall;
  picked?: Row; listed?: string; pastSignals?: ListPage;
}

/** In Unix seconds: the period shown, and the limits of the data. */
interface TimeRange { begin: number; end: number; first: number; now: number }

interface Scene {
  grid: string; layout: Layout; run?: Run; signals: Row[];
  level_db: number[]; peak_db?: number[]; zero_db?: number; unit?: string;
}

interface Waterfall {
  key: string; grid: string; layout?: Layout; step_s: number; simulated: boolean; begin: number; end: number;
  rows: Map<number, Uint8Array>; toDb: (step: number) => number; peaks?: number[];
  request?: string; repeats?: number; completeTo?: number;
}

type Axis = ReturnType<typeof import("./axis.js").makeAxis>;
interface AxisPart { low: number; high: number; weight: number; lone: boolean; left?: number; right?: number }
interface AxisColumn { index: number; left: number; right: number; first?: number; wide?: number }

type ColorName =
  | Verdict | "page" | "card" | "well" | "line" | "text" | "muted" | "stay" | "accent" | "fault" | "new" | "unheard" | "hatch";

/** The elements of index.html that are more than an HTMLElement, by ID. */
type Elements =
  & Record<"band" | "waterfall" | "traces" | "timeline", HTMLCanvasElement>
  & Record<"unzoom" | "zoom-out" | "earlier" | "later" | "previous" | "next", HTMLButtonElement>
  & Record<"top" | "span" | "speed", HTMLSelectElement>
  & Record<"jump" | "search" | "scrub", HTMLInputElement>
  & { download: HTMLAnchorElement; sound: HTMLAudioElement };
