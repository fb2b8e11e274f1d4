/* The stand-in for libusb, with the trouble that $TROUBLE names at the moment of each call. */
#define libusb_bulk_transfer sound_bulk_transfer
#define libusb_control_transfer sound_control_transfer
#define libusb_handle_events_timeout_completed sound_handle_events
#define libusb_get_device_list sound_get_device_list
#define libusb_open sound_open
#define libusb_claim_interface sound_claim_interface
#define libusb_kernel_driver_active sound_kernel_driver_active
#define libusb_detach_kernel_driver sound_detach_kernel_driver
#include "fake_dongle.c"
#undef libusb_bulk_transfer
#undef libusb_control_transfer
#undef libusb_handle_events_timeout_completed
#undef libusb_get_device_list
#undef libusb_open
#undef libusb_claim_interface
#undef libusb_kernel_driver_active
#undef libusb_detach_kernel_driver

typedef libusb_device_handle Handle;

static int is(const char *trouble) {
    const char *value = getenv("TROUBLE");
    return value && !strcmp(value, trouble);
}

int libusb_bulk_transfer(Handle *h, unsigned char end, unsigned char *data, int size, int *got, unsigned t) {
    while (is("hang")) usleep(1000);
    if (is("unplug")) return LIBUSB_ERROR_NO_DEVICE;
    sound_bulk_transfer(h, end, data, size, got, t);
    if (is("repeat")) for (int i = 0; i < size; i++) data[i] = 128 + noise[i % 512];
    if (is("short")) *got /= 2;
    return 0;
}

int libusb_control_transfer(Handle *h, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t size, unsigned t) {
    if (index >> 8 == 2 && value == 0x3001 && !(type & 0x80)) { /* the bias tee's pin */
        FILE *log = getenv("POWER_LOG") ? fopen(getenv("POWER_LOG"), "a") : 0;
        if (log) fprintf(log, "%d", *data & 1), fclose(log);
        else if (*data & 1) abort();
    }
    if (is("unplug")) return LIBUSB_ERROR_NO_DEVICE;
    return sound_control_transfer(h, type, request, value, index, data, size, t);
}

int libusb_handle_events_timeout_completed(libusb_context *c, struct timeval *wait, int *done) {
    while (is("hang")) usleep(1000);
    if (is("unplug")) return nq = 0, LIBUSB_ERROR_NO_DEVICE;
    return sound_handle_events(c, wait, done);
}

ssize_t libusb_get_device_list(libusb_context *c, libusb_device ***list) {
    return sound_get_device_list(c, list) && !is("unplug");
}

int libusb_open(libusb_device *device, Handle **h) {
    return is("permission") ? LIBUSB_ERROR_ACCESS : sound_open(device, h);
}

int libusb_claim_interface(Handle *h, int n) { return is("busy") ? LIBUSB_ERROR_BUSY : 0; }
int libusb_kernel_driver_active(Handle *h, int n) { return is("tv"); }
int libusb_detach_kernel_driver(Handle *h, int n) { return LIBUSB_ERROR_ACCESS; }
