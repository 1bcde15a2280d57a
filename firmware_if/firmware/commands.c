/* The commands of the wire protocol. Nothing here knows the chip. */
#include <string.h>

#include "board.h"
#include "frame.h"
#include "wire.h"

enum { VERSION, COMMAND, SEQUENCE, ARGUMENTS }; /* places in a request */
enum { REPLY_HEADER_SIZE = 4, STATUS_SIZE = 27 };

static const struct board *board;
static uint8_t request[WIRE_MAX_FRAME];
static uint8_t reply[REPLY_HEADER_SIZE + STATUS_SIZE + WIRE_MAX_NAME + FRAME_OVERHEAD];
static uint8_t reply_size;

static uint8_t state;
static uint8_t play_flags;
static uint32_t period;
static uint16_t pattern_length; /* 0 unless the pattern was verified after the last write */
static uint32_t pattern_crc;

static uint8_t *put_status(uint8_t *to)
{
    *to++ = play_flags | (board->emulated ? WIRE_FLAG_EMULATED : 0);
    *to++ = state;
    to = put_le(to, period, 4);
    to = put_le(to, pattern_length, 2);
    to = put_le(to, pattern_crc, 4);
    *to++ = board->switches;
    to = put_le(to, board->capacity, 2);
    to = put_le(to, board->clock_hz, 4);
    to = put_le(to, board->min_period, 4);
    to = put_le(to, board->max_period, 4);
    for (uint8_t i = 0; i < WIRE_MAX_NAME && board->name[i]; i++)
        *to++ = board->name[i];
    return to;
}

static void answer(uint8_t command, uint8_t sequence, uint8_t result)
{
    uint8_t *to = FRAME_PAYLOAD(reply);
    *to++ = WIRE_VERSION;
    *to++ = command | WIRE_REPLY_BIT;
    *to++ = sequence;
    *to++ = result;
    if (result == WIRE_RESULT_OK && (command == WIRE_COMMAND_STATUS || command == WIRE_COMMAND_PLAY))
        to = put_status(to);
    reply_size = frame_encode(reply, to - FRAME_PAYLOAD(reply));
    for (uint8_t i = 0; i < reply_size; i++)
        board_send(reply[i]);
}

static uint8_t set_state(uint8_t wanted)
{
    if (wanted >> board->switches)
        return WIRE_RESULT_BAD_ARGUMENT;
    board_set(state = wanted);
    return WIRE_RESULT_OK;
}

static uint8_t write_pattern(uint16_t offset, const uint8_t *symbols, uint8_t count)
{
    if ((uint32_t)offset + count > board->capacity)
        return WIRE_RESULT_BAD_ARGUMENT;
    pattern_length = pattern_crc = 0;
    memcpy(board->pattern + offset, symbols, count);
    return WIRE_RESULT_OK;
}

static uint8_t verify_pattern(uint16_t length, uint32_t crc)
{
    if (length == 0 || length > board->capacity)
        return WIRE_RESULT_BAD_ARGUMENT;
    pattern_length = pattern_crc = 0;
    if (crc32(board->pattern, length) != crc)
        return WIRE_RESULT_BAD_PATTERN;
    pattern_length = length;
    pattern_crc = crc;
    return WIRE_RESULT_OK;
}

static uint8_t prepare_play(uint32_t cycles, uint8_t loop, uint32_t crc, bool repeated)
{
    if (cycles < board->min_period || cycles > board->max_period || loop > 1)
        return WIRE_RESULT_BAD_ARGUMENT;
    if (pattern_length == 0 || crc != pattern_crc)
        return WIRE_RESULT_BAD_PATTERN;
    period = cycles;
    /* A host that lost the reply asks again. Every other command may simply run twice. */
    if (!repeated)
        play_flags = WIRE_FLAG_PLAYING | (loop ? WIRE_FLAG_LOOPING : 0);
    return WIRE_RESULT_OK;
}

static uint8_t execute(uint8_t command, const uint8_t *at, uint8_t size, bool repeated)
{
    switch (command) {
    case WIRE_COMMAND_STATUS:
        if (size == 0)
            return WIRE_RESULT_OK;
        break;
    case WIRE_COMMAND_SET:
        if (size == 1)
            return set_state(at[0]);
        break;
    case WIRE_COMMAND_WRITE:
        if (size > 2)
            return write_pattern(get_le(at, 2), at + 2, size - 2);
        break;
    case WIRE_COMMAND_VERIFY:
        if (size == 6)
            return verify_pattern(get_le(at, 2), get_le(at + 2, 4));
        break;
    case WIRE_COMMAND_PLAY:
        if (size == 9)
            return prepare_play(get_le(at, 4), at[4], get_le(at + 5, 4), repeated);
        break;
    case WIRE_COMMAND_STOP:
        if (size == 0)
            return set_state(WIRE_SAFE_STATE);
        break;
    default:
        return WIRE_RESULT_BAD_COMMAND;
    }
    return WIRE_RESULT_BAD_ARGUMENT;
}

void serve(const struct board *description)
{
    uint32_t last_crc = 0;
    board = description;
    set_state(WIRE_SAFE_STATE);
    answer(WIRE_COMMAND_NONE, 0, WIRE_RESULT_BOOTED);
    for (;;) {
        uint8_t size = frame_receive(request);
        if (size < ARGUMENTS) {
            answer(WIRE_COMMAND_NONE, 0, WIRE_RESULT_BAD_FRAME);
            continue;
        }
        uint32_t crc = get_le(request + size, FRAME_CRC_SIZE); /* covers the sequence number */
        uint8_t result = WIRE_RESULT_BAD_VERSION;
        if (request[VERSION] == WIRE_VERSION)
            result = execute(request[COMMAND], request + ARGUMENTS, size - ARGUMENTS, crc == last_crc);
        last_crc = crc;
        answer(request[COMMAND], request[SEQUENCE], result);
        if (play_flags) {
            board_play(board->pattern, pattern_length, period, play_flags & WIRE_FLAG_LOOPING,
                       reply, reply_size);
            play_flags = 0;
            state = WIRE_SAFE_STATE;
        }
    }
}
