/* A port of the firmware to a PC, for fuzzing under the sanitizers. The serial line is standard
 * input and output, and each play is one line of hex on standard error. */
#include <stdio.h>
#include <stdlib.h>

#include "board.h"

uint8_t board_receive(void)
{
    int byte = getchar();
    if (byte == EOF)
        exit(0);
    return byte;
}

void board_send(uint8_t byte)
{
    putchar(byte);
}

void board_set(uint8_t state) {}

void board_play(uint8_t *pattern, uint16_t length, uint32_t period, bool loop,
                const uint8_t *reply, uint8_t reply_size)
{
    for (uint16_t i = 0; i < length; i++)
        fprintf(stderr, "%02x", pattern[i]);
    fputc('\n', stderr);
}

int main(void)
{
    static uint8_t pattern[300 + 1];
    static const struct board pc = {"a name that is too long", 4, pattern, 300, 1000, 10, 100};
    setvbuf(stderr, NULL, _IOFBF, BUFSIZ);
    serve(&pc);
}
