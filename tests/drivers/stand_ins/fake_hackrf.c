/* A stand-in for libhackrf.so.0: one HackRF that only receives, in real time. SoapyHackRF,
 * hackrf_sweep, hackrf_transfer -r and hackrf_info run unchanged above it.
 *
 * As in the real library and firmware: return codes, gain and filter steps, 4 transfers of 262,144
 * bytes, the sweep's order, header and pace, the edges of the mixer's bypass, and that a stop
 * switches the amplifier and the antenna's power off. After each start the LO is 2.3 MHz off for as
 * long as the makers' tests wait, which is the worst that has been reported.
 *
 * Guessed: every level (40 dB of gain is unity, the bypass adds 4 dB, and the noise figure never
 * changes); the DC spike; a control transfer's cost; that each filter has the shape published for
 * the narrowest. It has no I/Q image, spur or mixer overload. Besides the variables in common.h:
 *
 *   FAKE_BOARD     the board's id: 2 for a One, or 5 for a Pro
 *   FAKE_START_MS  the firmware's delay at each start; a PortaPack takes 18
 *   FAKE_API       the firmware's USB API; 0x106
 *   FAKE_LIBRARY   the library's version; 0.7. With an older one, or an older API, a start fails
 *                  if it comes right after a stop
 *   FAKE_CTRL_US   the cost of a control transfer; 1000
 *   FAKE_FAIL_HZ   a tune above it fails, and the old one stays; a sweep hides that
 *   POWER_LOG      a file that notes the amplifier and the antenna's power; without it they abort
 *   TROUBLE        unplug, hang, repeat (one buffer for ever) or hurry (two transfers at once)
 */
#include "common.h"
#include <libhackrf/hackrf.h>

#define BLOCK 8192 /* samples; a transfer is 16 blocks */
#define QUEUE 4
#define HIST 256
#define NOISE (1 << 17)
#define FAIL_HZ env("FAKE_FAIL_HZ", 7251e6 - 1)
#define IS_PRO (env("FAKE_BOARD", 2) == 5)
#define DISCARDED (IS_PRO ? 1 : 2) /* blocks, after each one of a sweep */
#define API env("FAKE_API", 0x106)
#define UNSETTLED_BLOCKS 24 /* of a sweep */
#define UNSETTLED_S 0.029   /* of a stream: as long as those take at 20 MS/s */
#define UNSETTLED_HZ 2.3e6
#define STOP_S 0.01 /* how long an old library's transfers outlast its stop */
#define SERIAL "00000000000000000000000000c0ffee"

static const uint32_t filters[16] = {1.75e6, 2.5e6, 3.5e6, 5e6,  5.5e6, 6e6,  7e6,  8e6,
                                     9e6,    10e6,  12e6,  14e6, 15e6,  20e6, 24e6, 28e6};
static pthread_mutex_t mu = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t wake = PTHREAD_COND_INITIALIZER;

typedef struct {
    double t, centre, rate, filter;
    int lna, vga, amp;
} state;

static state set = {0, 100e6, 10e6, 1.75e6, 16, 16, 0}, hist[HIST];
static unsigned nhist;

static struct {
    uint16_t mhz[20];
    int ranges, range, blocks, done, style, second, sent;
    uint32_t step, offset;
    uint64_t hz;
} sweep;

static double amplitude, cursor, started_at, stopped_at;
static int is_open, started, sweeping;
static _Atomic int streaming;
static pthread_t thread;
static hackrf_sample_block_cb_fn callback;
static void *context;
static hackrf_m0_state m0;

__attribute__((constructor)) static void start(void) { hist[nhist++] = set; }

static void note_power(const char *what, int on) {
    FILE *log = getenv("POWER_LOG") ? fopen(getenv("POWER_LOG"), "a") : 0;
    if (!log && on) abort();
    if (log) fprintf(log, "%s %d\n", what, on), fclose(log);
}

/* Power passed at f. A 1.75 MHz filter loses 4, 33 and 60 dB at 1, 2 and 2.8 MHz from the centre.
 */
static double passed(double f, double filter) {
    double x = fabs(2 * f / filter);
    return 1 / (1 + pow(x / 1.098, 10.4) + pow(x / 1.8, 24));
}

/* A loop of noise with the filter's spectrum, folded: random phases, then an FFT. */
static const float *noise(double rate, double filter) {
    static float complex x[NOISE + BLOCK], turn[NOISE / 2];
    static double made[2];
    if (made[0] == rate && made[1] == filter) return (float *)x;
    if (!made[0])
        for (int i = 0; i < NOISE / 2; i++) turn[i] = cexpf(2 * (float)M_PI * I * i / NOISE);
    made[0] = rate;
    made[1] = filter;
    float size = 0;
    for (int i = 0, r = 0; i < NOISE; i++) {
        if (i % 64 == 0) {
            double p = 0;
            for (int k = -3; k < 3; k++) p += passed(((i + 32.0) / NOISE + k) * rate, filter);
            size = sqrt(p * 18 * rate / 10e6 / NOISE);
        }
        long u = lrand48();
        x[r] = (u & NOISE ? size : -size) * turn[u % (NOISE / 2)];
        for (int bit = NOISE / 2; bit && !((r ^= bit) & bit);) bit /= 2;
    }
    for (int half = 1; half < NOISE; half *= 2)
        for (int i = 0, stride = NOISE / 2 / half; i < NOISE; i += 2 * half)
            for (int j = 0; j < half; j++) {
                float complex b = x[i + j + half] * turn[j * stride];
                x[i + j + half] = x[i + j] - b;
                x[i + j] += b;
            }
    memcpy(x + NOISE, x, BLOCK * sizeof *x);
    return (float *)x;
}

static double gain_db(state s) {
    double low = IS_PRO ? 2320e6 : 2170e6, high = IS_PRO ? 2580e6 : 2740e6;
    int lna = IS_PRO ? (int[]){0, 17, 33}[s.lna / 16] : s.lna;
    return lna + s.vga + 11 * s.amp + 4 * (low <= s.centre && s.centre <= high) - 40;
}

/* Up to a block of samples, from `cursor` on. A carrier outside the span folds in by itself. */
static void hear(int8_t *out, int n, state s) {
    float x[2 * BLOCK + 128], a[128], b[128], gain = pow(10, gain_db(s) / 20),
                                              dc = 2 + s.vga / 16.0;
    static unsigned start; /* a full-period generator, so that no two blocks are the same */
    start = (start * 1664525u + 1013904223u) % NOISE;
    memcpy(x, noise(s.rate, s.filter) + 2 * start, 2 * n * sizeof *x);
    memset(x + 2 * n, 0, 128 * sizeof *x);
    for (int k = 0; k < ntones; k++) {
        double f = tones[k] - s.centre, size = amplitude * sqrt(passed(f, s.filter));
        if (size < 1e-3) continue;
        double complex z = size * cexp(2 * M_PI * I * fmod(f * cursor, 1)),
                       step = cexp(2 * M_PI * I * f / s.rate), w = 1;
        for (int j = 0; j < 128; j += 2, w *= step)
            a[j] = b[j + 1] = creal(w), a[j + 1] = cimag(w), b[j] = -cimag(w);
        for (int i = 0; i < 2 * n; i += 128, z *= w) {
            float re = creal(z), im = cimag(z);
            for (int j = 0; j < 128; j++) x[i + j] += re * a[j] + im * b[j];
        }
    }
    for (int i = 0; i < 2 * n; i++) {
        float v = x[i] * gain + dc + 128.5f;
        v = v > 0 ? v : 0;
        v = v < 255 ? v : 255;
        out[i] = (int)v - 128;
    }
    cursor += n / s.rate;
}

/* Each sample is made from the state that held at its own instant, so stale samples arise by
 * themselves. */
static void fill(int8_t *out) {
    for (int i = 0, n; i < BLOCK; i += n) {
        pthread_mutex_lock(&mu);
        unsigned h = nhist - 1;
        while (h > 0 && nhist - h < HIST && hist[h % HIST].t > cursor) h--;
        state s = hist[h % HIST];
        if (sweeping) s.centre = set.centre;
        if (sweeping ? sweep.sent < UNSETTLED_BLOCKS : cursor < started_at + UNSETTLED_S)
            s.centre += UNSETTLED_HZ;
        n = h + 1 < nhist
                ? fmax(1, fmin(BLOCK - i, ceil((hist[(h + 1) % HIST].t - cursor) * s.rate)))
                : BLOCK - i;
        pthread_mutex_unlock(&mu);
        hear(out + 2 * i, n, s);
    }
}

static void sweep_tune(void) {
    if (sweep.hz + sweep.offset <= FAIL_HZ) set.centre = sweep.hz + sweep.offset;
}

static void sweep_on(int8_t *block) {
    block[0] = block[1] = 0x7f;
    for (int i = 0; i < 8; i++) block[2 + i] = sweep.hz >> 8 * i;
    cursor += DISCARDED * BLOCK / set.rate;
    sweep.sent++;
    if (++sweep.done < sweep.blocks) return;
    if (sweep.style == INTERLEAVED && !sweep.second)
        sweep.hz += sweep.step / 4;
    else if (sweep.hz + sweep.step < sweep.mhz[2 * sweep.range + 1] * 1000000ull)
        sweep.hz += sweep.style == LINEAR ? sweep.step : 3 * sweep.step / 4;
    else
        sweep.range = (sweep.range + 1) % sweep.ranges,
        sweep.hz = sweep.mhz[2 * sweep.range] * 1000000ull;
    sweep.second ^= 1;
    sweep.done = 0;
    sweep_tune();
}

static int deliver(hackrf_transfer *transfer) {
    if (has_trouble("unplug")) return 1;
    if (has_trouble("repeat"))
        for (int i = 0; i < transfer->valid_length; i++) transfer->buffer[i] = i * i % 509 % 8;
    if (has_trouble("hurry")) { /* the second comes while the first is being read */
        callback(transfer);
        usleep(lrand48() % 300);
        for (int i = 0; i < 1024; i++) transfer->buffer[i] += lrand48() % 3 - 1;
    }
    return callback(transfer);
}

static void *stream(void *device) {
    static int8_t buffer[32 * BLOCK];
    while (streaming) {
        double span = 16 * (1 + sweeping * DISCARDED) * BLOCK / set.rate,
               late = now() - cursor - QUEUE * span;
        /* If no transfer was free, samples are lost, or the sweep waits. */
        if (late > 0) cursor += late, m0.num_shortfalls++;
        double due = cursor + span;
        struct timespec t = {due, fmod(due, 1) * 1e9};
        pthread_mutex_lock(&mu);
        while (streaming && now() < due) pthread_cond_clockwait(&wake, &mu, CLOCK_MONOTONIC, &t);
        pthread_mutex_unlock(&mu);
        for (int8_t *b = buffer; streaming && b < buffer + sizeof buffer; b += 2 * BLOCK) {
            fill(b);
            if (sweeping) sweep_on(b);
        }
        m0.m4_count = m0.m0_count += sizeof buffer;
        hackrf_transfer transfer = {device, (uint8_t *)buffer, sizeof buffer, sizeof buffer,
                                    context};
        if (streaming && deliver(&transfer)) streaming = 0;
    }
    return 0;
}

#define CHANGE(what)                                                                               \
    (usleep(env("FAKE_CTRL_US", 1000)), pthread_mutex_lock(&mu), what, set.t = now(),              \
     hist[nhist++ % HIST] = set, pthread_mutex_unlock(&mu), 0)

static int begin(hackrf_device *d, hackrf_sample_block_cb_fn f, void *c, int mode) {
    if (has_trouble("unplug")) return HACKRF_ERROR_LIBUSB;
    int is_old = env("FAKE_LIBRARY", 0.7) < 0.7 || API < 0x106;
    if (started || (is_old && now() < stopped_at + STOP_S)) return HACKRF_ERROR_BUSY;
    amplitude = env("FAKE_AMPLITUDE", 8);
    LOG("start %s: amp %d lna %d vga %d filter %.0f rate %.0f\n", mode ? "sweep" : "rx", set.amp,
        set.lna, set.vga, set.filter, set.rate);
    (void)CHANGE(m0 = (hackrf_m0_state){0});
    sweep.range = sweep.done = sweep.second = sweep.sent = 0; /* but not sweep.hz */
    callback = f;
    context = c;
    sweeping = mode;
    started = streaming = 1;
    cursor = started_at = now() + env("FAKE_START_MS", 0) / 1e3;
    return pthread_create(&thread, 0, stream, d);
}

int hackrf_start_rx(hackrf_device *d, hackrf_sample_block_cb_fn f, void *c) {
    return begin(d, f, c, 0);
}

int hackrf_start_rx_sweep(hackrf_device *d, hackrf_sample_block_cb_fn f, void *c) {
    if (API < 0x104) return HACKRF_ERROR_USB_API_VERSION;
    return sweep.ranges ? begin(d, f, c, 1) : HACKRF_ERROR_OTHER;
}

int hackrf_stop_rx(hackrf_device *d) {
    note_power("stop", 0);
    if (!started) return HACKRF_ERROR_OTHER;
    pthread_mutex_lock(&mu);
    started = streaming = 0;
    pthread_cond_signal(&wake);
    pthread_mutex_unlock(&mu);
    pthread_join(thread, 0);
    stopped_at = now();
    LOG("stop: %u shortfalls\n", m0.num_shortfalls);
    return CHANGE(set.amp = 0);
}

int hackrf_is_streaming(hackrf_device *d) {
    return streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}

int hackrf_init_sweep(hackrf_device *d, const uint16_t *mhz, int ranges, uint32_t bytes,
                      uint32_t step, uint32_t offset, enum sweep_style style) {
    if (API < 0x102) return HACKRF_ERROR_USB_API_VERSION;
    if (ranges < 1 || ranges > 10 || !bytes || bytes % (2 * BLOCK) || !step || style > INTERLEAVED)
        return HACKRF_ERROR_INVALID_PARAM;
    for (int i = 0; i < ranges; i++)
        LOG("sweep %u to %u MHz: step %u offset %u bytes %u style %d\n", mhz[2 * i], mhz[2 * i + 1],
            step, offset, bytes, style);
    memcpy(sweep.mhz, mhz, 4 * ranges);
    sweep.ranges = ranges;
    sweep.blocks = bytes / (2 * BLOCK);
    sweep.style = style;
    sweep.step = step;
    sweep.offset = offset;
    sweep.hz = mhz[0] * 1000000ull;
    return CHANGE(sweep_tune());
}

int hackrf_set_freq(hackrf_device *d, uint64_t hz) {
    while (has_trouble("hang")) usleep(1000);
    if (has_trouble("unplug")) return HACKRF_ERROR_LIBUSB;
    LOG("%s %.0f\n", hz > FAIL_HZ ? "refused" : "centre", (double)hz);
    return hz > FAIL_HZ ? HACKRF_ERROR_LIBUSB : CHANGE(set.centre = hz);
}

uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) {
    int i = 15;
    while (i && filters[i] > hz) i--;
    return filters[i];
}

uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) {
    return hackrf_compute_baseband_filter_bw(hz ? hz - 1 : 0);
}

/* The firmware rounds up. A Pro ignores the request, and takes three quarters of the rate. */
int hackrf_set_baseband_filter_bandwidth(hackrf_device *d, uint32_t hz) {
    if (IS_PRO) return CHANGE(set.filter = 0.75 * set.rate);
    int i = 0;
    while (i < 16 && filters[i] < hz) i++;
    return i == 16 ? HACKRF_ERROR_LIBUSB
                   : (LOG("filter %u\n", filters[i]), CHANGE(set.filter = filters[i]));
}

int hackrf_set_sample_rate(hackrf_device *d, double hz) {
    LOG("rate %.0f\n", hz);
    (void)CHANGE(set.rate = hz);
    return hackrf_set_baseband_filter_bandwidth(d, hackrf_compute_baseband_filter_bw(0.75 * hz));
}

int hackrf_set_sample_rate_manual(hackrf_device *d, uint32_t hz, uint32_t divider) {
    return hackrf_set_sample_rate(d, (double)hz / divider);
}

int hackrf_set_lna_gain(hackrf_device *d, uint32_t db) {
    return db > 40 ? HACKRF_ERROR_INVALID_PARAM
                   : (LOG("lna %u\n", db & ~7), CHANGE(set.lna = db & ~7));
}

int hackrf_set_vga_gain(hackrf_device *d, uint32_t db) {
    return db > 62 ? HACKRF_ERROR_INVALID_PARAM
                   : (LOG("vga %u\n", db & ~1), CHANGE(set.vga = db & ~1));
}

int hackrf_set_amp_enable(hackrf_device *d, uint8_t on) {
    note_power("amp", on);
    return on > 1 ? HACKRF_ERROR_LIBUSB : (LOG("amp %d\n", on), CHANGE(set.amp = on));
}

int hackrf_set_antenna_enable(hackrf_device *d, uint8_t on) {
    note_power("antenna", on);
    return on > 1 ? HACKRF_ERROR_LIBUSB
                  : (LOG("antenna power %d\n", on), usleep(env("FAKE_CTRL_US", 1000)), 0);
}

int hackrf_open(hackrf_device **d) {
    if (is_open) return HACKRF_ERROR_LIBUSB;
    is_open = 1;
    *d = (void *)&is_open;
    return 0;
}

int hackrf_open_by_serial(const char *s, hackrf_device **d) {
    return !s || (strlen(s) <= 32 && !strcmp(&SERIAL[32 - strlen(s)], s)) ? hackrf_open(d)
                                                                          : HACKRF_ERROR_NOT_FOUND;
}

int hackrf_close(hackrf_device *d) {
    if (d) hackrf_stop_rx(d), is_open = stopped_at = 0;
    return 0;
}

hackrf_device_list_t *hackrf_device_list(void) {
    static char *serial = SERIAL;
    static enum hackrf_usb_board_id id = USB_BOARD_ID_HACKRF_ONE;
    static int index;
    static void *usb;
    static hackrf_device_list_t list = {&serial, &id, &index, 1, &usb, 1};
    return &list;
}

int hackrf_device_list_open(hackrf_device_list_t *l, int i, hackrf_device **d) {
    if (has_trouble("unplug")) return HACKRF_ERROR_NOT_FOUND;
    return i ? HACKRF_ERROR_INVALID_PARAM : hackrf_open(d);
}

void hackrf_device_list_free(hackrf_device_list_t *l) {}

int hackrf_version_string_read(hackrf_device *d, char *s, uint8_t n) {
    snprintf(s, n, "2022.09.1");
    return 0;
}

int hackrf_get_operacake_boards(hackrf_device *d, uint8_t *boards) {
    memset(boards, 0xff, 8);
    return 0;
}

int hackrf_si5351c_read(hackrf_device *d, uint16_t r, uint16_t *o) {
    *o = 0x51;
    return 0;
}

int hackrf_start_tx(hackrf_device *d, hackrf_sample_block_cb_fn f, void *c) { abort(); }

const char *hackrf_error_name(enum hackrf_error e) {
    if (e == HACKRF_ERROR_LIBUSB) return "USB error";
    if (e == HACKRF_ERROR_NOT_FOUND) return "no such device";
    return e < 0 ? "failed" : "fine";
}

/* clang-format off */
#define READ(name, type, ...) \
    int hackrf_##name(hackrf_device *d, type *o) { *o = __VA_ARGS__; return 0; }
READ(board_id_read, uint8_t, env("FAKE_BOARD", 2))
READ(board_rev_read, uint8_t, 0)
READ(usb_api_version_read, uint16_t, API)
READ(supported_platform_read, uint32_t, 2)
READ(get_m0_state, hackrf_m0_state, m0)
READ(board_partid_serialno_read, read_partid_serialno_t,
     (read_partid_serialno_t){{1, 2}, {0, 0, 0, 0xc0ffee}})

#define GIVE(type, name, value, ...) type hackrf_##name(__VA_ARGS__) { return value; }
GIVE(int, init, 0)
GIVE(int, exit, 0)
GIVE(const char *, library_version, getenv("FAKE_LIBRARY") ? getenv("FAKE_LIBRARY") : "0.7")
GIVE(const char *, library_release, "stand-in")
GIVE(const char *, board_id_name, b == 5 ? "HackRF Pro" : "HackRF One", enum hackrf_board_id b)
GIVE(const char *, board_rev_name, "old", enum hackrf_board_rev r)
GIVE(const char *, filter_path_name, "any", enum rf_path_filter p)
GIVE(int, set_hw_sync_mode, 0, hackrf_device *d, uint8_t v)
GIVE(size_t, get_transfer_buffer_size, 32 * BLOCK, hackrf_device *d)
GIVE(uint32_t, get_transfer_queue_depth, QUEUE, hackrf_device *d)

#define REFUSE(name, ...) GIVE(int, name, HACKRF_ERROR_OTHER, hackrf_device *d, ##__VA_ARGS__)
REFUSE(stop_tx)
REFUSE(set_txvga_gain, uint32_t v)
REFUSE(enable_tx_flush, hackrf_flush_cb_fn f, void *c)
REFUSE(set_tx_block_complete_callback, hackrf_tx_block_complete_cb_fn f)
REFUSE(set_freq_explicit, uint64_t a, uint64_t b, enum rf_path_filter p)
