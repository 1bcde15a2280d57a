/* A stand-in for librtlsdr, so that the real rtl_sdr program runs without USB.
 * Its one dongle plays the file named by DONGLE_FILE, over and over. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static volatile int cancelled;

#define ACCEPT(name) int rtlsdr_##name(void *device) { return 0; }
ACCEPT(close) ACCEPT(reset_buffer) ACCEPT(set_center_freq) ACCEPT(set_direct_sampling)
ACCEPT(set_freq_correction) ACCEPT(set_offset_tuning) ACCEPT(set_sample_rate)
ACCEPT(set_tuner_gain) ACCEPT(set_tuner_gain_mode)

uint32_t rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(uint32_t index) { return "stand-in"; }
int rtlsdr_open(void **device, uint32_t index) { *device = (void *)&cancelled; return 0; }
int rtlsdr_cancel_async(void *device) { cancelled = 1; return 0; }
int rtlsdr_read_sync(void *device, void *buffer, int length, int *read) { return -1; }

int rtlsdr_get_tuner_gains(void *device, int *gains) {
    if (gains) gains[0] = 300;
    return 1;
}

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "none"), strcpy(product, "none"), strcpy(serial, "1");
    return 0;
}

int rtlsdr_read_async(void *device, void (*deliver)(unsigned char *, uint32_t, void *),
                      void *context, uint32_t count, uint32_t length) {
    FILE *file = fopen(getenv("DONGLE_FILE"), "rb");
    unsigned char *buffer = malloc(length);
    while (file && !cancelled) {
        size_t size = fread(buffer, 1, length, file);
        if (size) deliver(buffer, size, context);
        else rewind(file);
    }
    free(buffer);
    return file ? fclose(file) : -1;
}
