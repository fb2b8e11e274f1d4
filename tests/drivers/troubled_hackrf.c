/* The stand-in for libhackrf, with the trouble that $TROUBLE names at the moment of each call.
 * The amplifier and the antenna's power are noted in $POWER_LOG; with none, either one aborts. */
#define hackrf_start_rx sound_start_rx
#define hackrf_start_rx_sweep sound_start_rx_sweep
#define hackrf_start_tx sound_start_tx
#define hackrf_stop_rx sound_stop_rx
#define hackrf_set_freq sound_set_freq
#define hackrf_set_amp_enable sound_set_amp_enable
#define hackrf_set_antenna_enable sound_set_antenna_enable
#define hackrf_device_list_open sound_device_list_open
#include "fake_hackrf.c"
#undef hackrf_start_rx
#undef hackrf_start_rx_sweep
#undef hackrf_start_tx
#undef hackrf_stop_rx
#undef hackrf_set_freq
#undef hackrf_set_amp_enable
#undef hackrf_set_antenna_enable
#undef hackrf_device_list_open

static hackrf_sample_block_cb_fn client;

static int is(const char *trouble) {
    const char *value = getenv("TROUBLE");
    return value && !strcmp(value, trouble);
}

static void note(const char *what, int on) {
    FILE *log = getenv("POWER_LOG") ? fopen(getenv("POWER_LOG"), "a") : 0;
    if (log) fprintf(log, "%s %d\n", what, on), fclose(log);
    else if (on) abort();
}

static void vary(hackrf_transfer *transfer) {
    for (int i = 0; i < 1024; i++) transfer->buffer[i] += lrand48() % 3 - 1;
}

static int deliver(hackrf_transfer *transfer) {
    if (is("unplug")) return 1;
    if (is("repeat")) for (int i = 0; i < transfer->valid_length; i++) transfer->buffer[i] = i * i % 509 % 8;
    /* Two at once, so that the second comes while the first is being read. */
    if (is("hurry")) client(transfer), usleep(lrand48() % 300), vary(transfer);
    return client(transfer);
}

static int ready(hackrf_sample_block_cb_fn f) {
    client = f, amplitude = env("FAKE_AMPLITUDE", 8);
    return !is("unplug");
}

int hackrf_start_rx(hackrf_device *d, hackrf_sample_block_cb_fn f, void *c) {
    return ready(f) ? sound_start_rx(d, deliver, c) : HACKRF_ERROR_LIBUSB;
}

int hackrf_start_rx_sweep(hackrf_device *d, hackrf_sample_block_cb_fn f, void *c) {
    return ready(f) ? sound_start_rx_sweep(d, deliver, c) : HACKRF_ERROR_LIBUSB;
}

int hackrf_start_tx(hackrf_device *d, hackrf_sample_block_cb_fn f, void *c) { abort(); }
int hackrf_stop_rx(hackrf_device *d) { return note("stop", 0), sound_stop_rx(d); }
int hackrf_set_amp_enable(hackrf_device *d, uint8_t on) { return note("amp", on), sound_set_amp_enable(d, on); }
int hackrf_set_antenna_enable(hackrf_device *d, uint8_t on) { return note("antenna", on), 0; }

int hackrf_set_freq(hackrf_device *d, uint64_t hz) {
    while (is("hang")) usleep(1000);
    fail_hz = env("FAKE_FAIL_HZ", 7251e6);
    return is("unplug") ? HACKRF_ERROR_LIBUSB : sound_set_freq(d, hz);
}

int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **d) {
    return is("unplug") ? HACKRF_ERROR_NOT_FOUND : sound_device_list_open(list, index, d);
}
