#include "frame.h"

#include "board.h"
#include "wire.h"

_Static_assert(WIRE_MAX_FRAME + 1 < WIRE_HALT_BYTE, "a halt byte must not be a valid COBS code");

uint32_t crc32(const uint8_t *data, uint16_t size)
{
    uint32_t crc = 0xFFFFFFFF;
    while (size--) {
        crc ^= *data++;
        for (uint8_t bit = 0; bit < 8; bit++) {
            bool carry = crc & 1;
            crc >>= 1;
            if (carry)
                crc ^= 0xEDB88320;
        }
    }
    return ~crc;
}

uint32_t get_le(const uint8_t *from, uint8_t size)
{
    uint32_t value = 0;
    while (size--)
        value = value << 8 | from[size];
    return value;
}

uint8_t *put_le(uint8_t *to, uint32_t value, uint8_t size)
{
    for (; size--; value >>= 8)
        *to++ = value & 0xFF;
    return to;
}

/* Undo COBS in place. Frames are under 254 bytes, so every code but the last stands for a zero. */
static uint8_t unstuff(uint8_t *buffer, uint8_t size)
{
    uint8_t until_code = buffer[0];
    for (uint8_t i = 1; i < size; i++) {
        uint8_t byte = buffer[i];
        if (--until_code == 0) {
            until_code = byte;
            byte = 0;
        }
        buffer[i - 1] = byte;
    }
    return until_code == 1 ? size - 1 : 0;
}

uint8_t frame_receive(uint8_t *buffer)
{
    uint8_t byte, size = 0;
    bool too_long = false;
    do
        byte = board_receive();
    while (byte == 0 || byte == WIRE_HALT_BYTE);
    for (; byte != 0; byte = board_receive()) {
        if (size < WIRE_MAX_FRAME)
            buffer[size++] = byte;
        else
            too_long = true;
    }
    size = too_long ? 0 : unstuff(buffer, size);
    if (size <= FRAME_CRC_SIZE)
        return 0;
    size -= FRAME_CRC_SIZE;
    return crc32(buffer, size) == get_le(buffer + size, FRAME_CRC_SIZE) ? size : 0;
}

uint8_t frame_encode(uint8_t *buffer, uint8_t payload_size)
{
    uint8_t *payload = FRAME_PAYLOAD(buffer);
    uint8_t *end = put_le(payload + payload_size, crc32(payload, payload_size), FRAME_CRC_SIZE);
    uint8_t *code = buffer + 1;
    buffer[0] = *end = 0;
    /* COBS: the place before the payload, and each zero, gets the distance to the next zero. */
    for (uint8_t *at = payload; at <= end; at++) {
        if (*at == 0) {
            *code = at - code;
            code = at;
        }
    }
    return payload_size + FRAME_OVERHEAD;
}
