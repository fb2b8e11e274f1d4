/* A stand-in for libairspy.so.0: one Airspy R2 with float samples only, enough for SoapyAirspy.
 *
 * As in the real one, a single 12-bit ADC runs at twice the rate and clips there, at 2048 counts. A
 * shift and a half-band filter then make I and Q, so the ADC's full scale comes out as 0.5.
 * Guessed: every level (the noise is 12 counts); 3 dB for each gain step, with 22 steps as unity; a
 * control transfer's 1 ms; a tuner that passes the span evenly and nothing else. It has no stale
 * samples, DC or spur. common.h lists its variables.
 */
#include "common.h"
#include <libairspy/airspy.h>

#define COUNT 65536 /* samples in a transfer */
#define TAPS 24
#define NOISE (1 << 19)

static double amplitude, centre, rate = 10e6;
static int lna, mixer, vga, started;
static float noise[NOISE + 4096], taps[TAPS];
static _Atomic int streaming;
static pthread_t thread;
static airspy_sample_block_cb_fn callback;
static void *context;

__attribute__((constructor)) static void start(void) {
    for (int i = 0; i < NOISE + 4096; i++) noise[i] = 12 * gaussian();
    for (int k = 0; k < TAPS; k++) {
        double t = k - (TAPS - 1) / 2.0; /* half a sample's delay: a sinc in a Hamming window */
        taps[k] = 0.5 * sin(M_PI * t) / (M_PI * t) * (0.54 + 0.46 * cos(2 * M_PI * t / TAPS));
    }
}

static void *stream(void *device) {
    static float adc[2 * COUNT], re[TAPS + COUNT], im[TAPS + COUNT], out[2 * COUNT];
    double began = now();
    for (long at = 0; streaming; at += COUNT) {
        while (streaming && now() < began + (at + COUNT) / rate) usleep(500);
        float gain = pow(10, 3 * (lna + mixer + vga - 22) / 20.0), a[128], b[128];
        for (int i = 0; i < 2 * COUNT; i += 4096)
            memcpy(adc + i, noise + lrand48() % NOISE, 4096 * sizeof *adc);
        for (int k = 0; k < ntones; k++) {
            double f = (tones[k] - centre) / rate;
            if (fabs(f) >= 0.5) continue;
            double complex z = amplitude * cexp(2 * M_PI * I * fmod(f * at, 1)),
                           step = cexp(M_PI * I * (f + 0.5)), w = 1;
            for (int j = 0; j < 128; j++, w *= step) a[j] = creal(w), b[j] = cimag(w);
            for (int i = 0; i < 2 * COUNT; i += 128, z *= w) {
                float c = creal(z), s = cimag(z);
                for (int j = 0; j < 128; j++) adc[i + j] += c * a[j] - s * b[j];
            }
        }
        for (int i = 0; i < 2 * COUNT; i++) {
            float v = adc[i] * gain + 2048.5f;
            v = v > 0 ? v : 0;
            v = v < 4095 ? v : 4095;
            adc[i] = ((int)v - 2048) / 2048.0f;
        }
        memcpy(re, re + COUNT, TAPS * sizeof *re);
        memcpy(im, im + COUNT, TAPS * sizeof *im);
        for (int i = 0; i < COUNT; i++) {
            float sign = 1 - 2 * (i & 1);
            re[TAPS + i] = sign * adc[2 * i];
            im[TAPS + i] = -sign * adc[2 * i + 1];
        }
        for (int i = 0; i < COUNT; i++) {
            float sum = 0;
            _Pragma("GCC unroll 24") for (int k = 0; k < TAPS; k++) sum += taps[k] * re[i + k];
            out[2 * i] = sum;
            out[2 * i + 1] = 0.5f * im[i + TAPS / 2 - 1];
        } /* Q is only delayed, so it keeps the ADC's rails */
        if (streaming &&
            callback(&(airspy_transfer){device, context, out, COUNT, 0, AIRSPY_SAMPLE_FLOAT32_IQ}))
            streaming = 0;
    }
    return 0;
}
typedef struct airspy_device *device;

int airspy_start_rx(device d, airspy_sample_block_cb_fn f, void *c) {
    if (started) return AIRSPY_ERROR_BUSY;
    usleep(2000);
    amplitude = env("FAKE_AMPLITUDE", 100);
    callback = f;
    context = c;
    started = streaming = 1;
    return pthread_create(&thread, 0, stream, d);
}

int airspy_stop_rx(device d) {
    streaming = 0;
    if (started) pthread_join(thread, 0);
    started = 0;
    usleep(1000);
    return 0;
}

int airspy_is_streaming(device d) { return streaming; }

int airspy_list_devices(uint64_t *serials, int n) {
    if (serials && n) *serials = 0xc0ffee;
    return 1;
}

int airspy_open(device *d) {
    *d = (void *)&started;
    return 0;
}

int airspy_open_sn(device *d, uint64_t serial) {
    return serial == 0xc0ffee ? airspy_open(d) : AIRSPY_ERROR_NOT_FOUND;
}

int airspy_close(device d) { return airspy_stop_rx(d); }

void airspy_lib_version(airspy_lib_version_t *v) { *v = (airspy_lib_version_t){1, 0, 11}; }

int airspy_get_samplerates(device d, uint32_t *o, uint32_t n) {
    o[0] = n ? 10e6 : 2;
    if (n > 1) o[1] = 2.5e6;
    return 0;
}

int airspy_set_sample_type(device d, enum airspy_sample_type t) {
    return t == AIRSPY_SAMPLE_FLOAT32_IQ ? 0 : AIRSPY_ERROR_INVALID_PARAM;
}

#define SET(name, type, word, what)                                                                \
    int airspy_set_##name(device d, type v) {                                                      \
        usleep(1000);                                                                              \
        LOG(word " %u\n", v);                                                                      \
        what;                                                                                      \
        return 0;                                                                                  \
    }
/* clang-format off */
SET(freq, uint32_t, "centre", centre = v)
SET(samplerate, uint32_t, "rate", rate = v)
SET(lna_gain, uint8_t, "lna", lna = v < 14 ? v : 14)
SET(mixer_gain, uint8_t, "mixer", mixer = v < 15 ? v : 15)
SET(vga_gain, uint8_t, "vga", vga = v < 15 ? v : 15)
SET(lna_agc, uint8_t, "lna agc", )
SET(mixer_agc, uint8_t, "mixer agc", )
SET(rf_bias, uint8_t, "antenna power", )
SET(packing, uint8_t, "packing", )
