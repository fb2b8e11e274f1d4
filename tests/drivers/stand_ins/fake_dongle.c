/* A stand-in for the libusb calls that librtlsdr makes: one RTL2832U with an R820T. It decodes the
 * tuner's PLL registers, so the real librtlsdr runs unchanged above it. The gain follows the LNA
 * and mixer steps roughly, with 30 dB as unity, where the noise is 3 counts in I and in Q. It has
 * no filter, spur or settling. Besides the variables in common.h:
 *
 *   FAKE_CTRL_US    the cost of a control transfer; 1000, which is a guess
 *   FAKE_UNLOCK_HZ  the LO above which the PLL reports no lock; 1.77e9
 *   POWER_LOG       a file that notes the bias tee's pin; without it, switching that on aborts
 *   TROUBLE         unplug, hang, repeat, short, permission, busy, or tv for the kernel's driver
 */
#include "common.h"
#include <libusb-1.0/libusb.h>

#define XTAL 28.8e6
#define HIST 256
#define FIFO 1024 /* samples kept on the chip while nobody reads: a guess */
static pthread_mutex_t mu = PTHREAD_MUTEX_INITIALIZER;
static uint8_t tuner[256], demod[16][256];

static struct {
    double t, centre, gain;
    int test;
} hist[HIST];

static unsigned nhist;
static double rate = 2.048e6, cursor, lo;
static struct libusb_transfer *queue[256];
static int nq, cancelled[256];
static double amplitude;
static float noise[65536];
static uint8_t counter;
static int the_device;

static void until(double t) {
    double d = t - now();
    if (d > 0) usleep(d * 1e6);
}

__attribute__((constructor)) static void start(void) {
    for (int i = 0; i < 65536; i++) noise[i] = 3 * gaussian();
    nhist = 1;
    amplitude = env("FAKE_AMPLITUDE", 8);
}

static void registers_changed(void) {
    double n = 13 + 4 * (tuner[0x14] & 63) + (tuner[0x14] >> 6) +
               (tuner[0x16] * 256 + tuner[0x15]) / 65536.0;
    lo = 2 * XTAL * n / (2 << (tuner[0x10] >> 5));
    int32_t shift = (demod[1][0x19] & 63) << 16 | demod[1][0x1a] << 8 | demod[1][0x1b];
    double centre = lo - ((1 << 22) - shift) % (1 << 22) * XTAL / (1 << 22);
    uint32_t ratio =
        demod[1][0x9f] << 24 | demod[1][0xa0] << 16 | demod[1][0xa1] << 8 | demod[1][0xa2];
    if (ratio & 0xffff0000) rate = XTAL * (1 << 22) / (ratio | (ratio & 0x08000000) << 1);
    int test = demod[0][0x19] == 3;
    unsigned last = (nhist - 1) % HIST;
    double gain =
        tuner[5] & 16 ? pow(10, (2.3 * (tuner[5] & 15) + 1.1 * (tuner[7] & 15) - 27) / 20) : 1;
    if (hist[last].centre == centre && hist[last].test == test && hist[last].gain == gain) return;
    hist[nhist % HIST].gain = gain;
    hist[nhist % HIST].t = now();
    hist[nhist % HIST].centre = centre;
    hist[nhist++ % HIST].test = test;
    LOG("centre %.0f test %d\n", centre, test);
}

/* Each sample is made from the state that held at its own instant, so stale samples arise by
 * themselves. */
static void fill(uint8_t *out, int bytes) {
    int n = bytes / 2;
    unsigned h = nhist - 1, seed = lrand48();
    while (h > 0 && nhist - h < HIST && hist[h % HIST].t > cursor) h--;
    for (int i = 0; i < n; h++) {
        int end = h + 1 < nhist ? fmin(n, ceil((hist[(h + 1) % HIST].t - cursor) * rate)) : n,
            m = 0;
        double complex z[MAX_TONES], step[MAX_TONES];
        for (int k = 0; k < ntones; k++) {
            double f = tones[k] - hist[h % HIST].centre;
            if (fabs(f) < rate / 2) {
                z[m] = amplitude * cexp(2 * M_PI * I * fmod(f * (cursor + i / rate), 1));
                step[m++] = cexp(2 * M_PI * I * f / rate);
            }
        }
        for (; i < end; i++) {
            if (hist[h % HIST].test) {
                out[2 * i] = counter++;
                out[2 * i + 1] = counter++;
                continue;
            }
            seed ^= seed << 13;
            seed ^= seed >> 17;
            seed ^= seed << 5;
            double complex x = noise[seed & 65535] + I * noise[seed >> 16];
            for (int k = 0; k < m; k++) {
                x += z[k];
                z[k] *= step[k];
            }
            x *= hist[h % HIST].gain;
            out[2 * i] = fmax(0, fmin(255, creal(x) + 127.9));
            out[2 * i + 1] = fmax(0, fmin(255, cimag(x) + 127.9));
        }
    }
    cursor += n / rate;
}

static uint8_t mirror(uint8_t b) {
    uint8_t r = 0;
    for (int i = 0; i < 8; i++) r |= (b >> i & 1) << (7 - i);
    return r;
}

int libusb_control_transfer(libusb_device_handle *h, uint8_t type, uint8_t req, uint16_t value,
                            uint16_t index, unsigned char *d, uint16_t len, unsigned t) {
    int in = type & 0x80, block = index >> 8;
    if (block == 2 && value == 0x3001 && !in) { /* the bias tee's pin */
        FILE *log = getenv("POWER_LOG") ? fopen(getenv("POWER_LOG"), "a") : 0;
        if (!log && *d & 1) abort();
        if (log) fprintf(log, "%d", *d & 1), fclose(log);
    }
    if (has_trouble("unplug")) return LIBUSB_ERROR_NO_DEVICE;
    usleep(env("FAKE_CTRL_US", 1000));
    pthread_mutex_lock(&mu);
    if (in) memset(d, 0, len);
    if (block == 6 && value == 0x34 && in) {
        /* The tuner's status: its id, PLL lock, VCO fine tune. */
        uint8_t status[5] = {0x96, 0, lo < env("FAKE_UNLOCK_HZ", 1.77e9) ? 0x40 : 0, 0, 0x28};
        for (int i = 0; i < len && i < 5; i++) d[i] = mirror(status[i]);
        if (len == 3) registers_changed(); /* the lock check ends the PLL's writes */
        if (len == 3) d[2] = mirror(lo < env("FAKE_UNLOCK_HZ", 1.77e9) ? 0x40 : 0);
    } else if (block == 6 && value == 0x34) {
        for (int i = 1; i < len; i++) tuner[(d[0] + i - 1) & 255] = d[i];
        if (d[0] == 5 || d[0] == 7) registers_changed();
    } else if (block == 6 && value == 0xa0 && in)
        memset(d, 0xff, len); /* EEPROM: bias tee not forced */
    else if (block == 0 && !in) {
        for (int i = 0; i < len; i++) demod[index & 15][((value >> 8) + i) & 255] = d[i];
        registers_changed();
    } else if (block == 1 && !in && value == 0x2148)
        cursor = now(); /* endpoint reset */
    pthread_mutex_unlock(&mu);
    return len;
}

int libusb_bulk_transfer(libusb_device_handle *h, unsigned char ep, unsigned char *d, int len,
                         int *got, unsigned t) {
    while (has_trouble("hang")) usleep(1000);
    if (has_trouble("unplug")) return LIBUSB_ERROR_NO_DEVICE;
    cursor = fmax(cursor, now() - FIFO / rate);
    until(cursor + len / 2 / rate);
    pthread_mutex_lock(&mu);
    fill(d, len);
    pthread_mutex_unlock(&mu);
    if (has_trouble("repeat"))
        for (int i = 0; i < len; i++) d[i] = 128 + noise[i % 512];
    *got = has_trouble("short") ? len / 2 : len;
    return 0;
}

int libusb_submit_transfer(struct libusb_transfer *x) {
    pthread_mutex_lock(&mu);
    if (!nq) cursor = fmax(cursor, now() - FIFO / rate);
    cancelled[nq] = 0;
    queue[nq++] = x;
    pthread_mutex_unlock(&mu);
    return 0;
}

int libusb_cancel_transfer(struct libusb_transfer *x) {
    int r = LIBUSB_ERROR_NOT_FOUND;
    pthread_mutex_lock(&mu);
    for (int i = 0; i < nq; i++)
        if (queue[i] == x) cancelled[i] = 1, r = 0;
    pthread_mutex_unlock(&mu);
    return r;
}

int libusb_handle_events_timeout_completed(libusb_context *c, struct timeval *tv, int *done) {
    while (has_trouble("hang")) usleep(1000);
    if (has_trouble("unplug")) return nq = 0, LIBUSB_ERROR_NO_DEVICE;
    if (done && *done) return 0;
    double deadline = now() + tv->tv_sec + tv->tv_usec * 1e-6;
    int i = 0;
    while (i < nq && !cancelled[i]) i++;
    if (i == nq) {
        i = 0;
        double due = nq ? cursor + queue[0]->length / 2 / rate : INFINITY;
        until(fmin(due, deadline));
        if (due > deadline) return 0;
    }
    pthread_mutex_lock(&mu);
    struct libusb_transfer *x = queue[i];
    x->status = cancelled[i] ? LIBUSB_TRANSFER_CANCELLED : LIBUSB_TRANSFER_COMPLETED;
    if (!cancelled[i]) fill(x->buffer, x->actual_length = x->length);
    for (nq--; i < nq; i++) queue[i] = queue[i + 1], cancelled[i] = cancelled[i + 1];
    pthread_mutex_unlock(&mu);
    x->callback(x);
    return 0;
}

struct libusb_transfer *libusb_alloc_transfer(int n) {
    return calloc(1, sizeof(struct libusb_transfer));
}

void libusb_free_transfer(struct libusb_transfer *x) { free(x); }

unsigned char *libusb_dev_mem_alloc(libusb_device_handle *h, size_t n) { return calloc(1, n); }

int libusb_dev_mem_free(libusb_device_handle *h, unsigned char *b, size_t n) {
    free(b);
    return 0;
}

int libusb_init(libusb_context **c) {
    if (c) *c = (void *)&the_device;
    return 0;
}

void libusb_exit(libusb_context *c) {}

ssize_t libusb_get_device_list(libusb_context *c, libusb_device ***l) {
    static libusb_device *a[2] = {(void *)&the_device};
    *l = a;
    return !has_trouble("unplug");
}

void libusb_free_device_list(libusb_device **l, int u) {}

int libusb_get_device_descriptor(libusb_device *d, struct libusb_device_descriptor *o) {
    *o = (struct libusb_device_descriptor){.idVendor = 0x0bda,
                                           .idProduct = 0x2838,
                                           .iManufacturer = 1,
                                           .iProduct = 2,
                                           .iSerialNumber = 3};
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *h, uint8_t i, unsigned char *o,
                                       int n) {
    return snprintf((char *)o, n, "%s", i == 1 ? "Realtek" : i == 2 ? "RTL2838UHIDIR" : "00000001");
}

int libusb_open(libusb_device *d, libusb_device_handle **h) {
    if (has_trouble("permission")) return LIBUSB_ERROR_ACCESS;
    *h = (void *)d;
    return 0;
}

libusb_device *libusb_get_device(libusb_device_handle *h) { return (void *)h; }

void libusb_close(libusb_device_handle *h) {}

int libusb_reset_device(libusb_device_handle *h) { return 0; }

int libusb_claim_interface(libusb_device_handle *h, int i) {
    return has_trouble("busy") ? LIBUSB_ERROR_BUSY : 0;
}

int libusb_release_interface(libusb_device_handle *h, int i) { return 0; }

int libusb_kernel_driver_active(libusb_device_handle *h, int i) { return has_trouble("tv"); }

int libusb_attach_kernel_driver(libusb_device_handle *h, int i) { return 0; }

int libusb_detach_kernel_driver(libusb_device_handle *h, int i) { return LIBUSB_ERROR_ACCESS; }
