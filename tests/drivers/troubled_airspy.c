/* The stand-in for libairspy, whose carriers follow $FAKE_AMPLITUDE at each start. */
#define airspy_start_rx sound_start_rx
#include "fake_airspy.c"
#undef airspy_start_rx

int airspy_start_rx(device d, airspy_sample_block_cb_fn f, void *c) {
    amplitude = env("FAKE_AMPLITUDE", 100);
    return sound_start_rx(d, f, c);
}
