/* All that the protocol needs of a chip. A port implements this file and calls serve(). */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

struct board {
    const char *name;
    uint8_t switches;
    uint8_t *pattern;  /* room for capacity + 1 bytes: board_play may use the one after the last */
    uint16_t capacity; /* symbols */
    uint32_t clock_hz;
    uint32_t min_period, max_period; /* clock cycles per symbol; every value between must work */
    bool emulated;
};

/* Wait for the next byte from the host. Bytes that arrive between calls must be kept. */
uint8_t board_receive(void);

void board_send(uint8_t byte);

/* Set all switches at once. */
void board_set(uint8_t state);

/* Output each symbol for exactly `period` cycles, once or in a loop. Return, with the pins at
 * WIRE_SAFE_STATE, at the end of a single pass or after a halt run. Meanwhile every byte from
 * the host starts the sending of `reply` afresh. */
void board_play(uint8_t *pattern, uint16_t length, uint32_t period, bool loop,
                const uint8_t *reply, uint8_t reply_size);

/* Answer the host for ever (commands.c). */
void serve(const struct board *board) __attribute__((noreturn));

#endif
