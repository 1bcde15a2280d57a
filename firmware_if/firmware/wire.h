/* The constants of the wire protocol (docs/wire-protocol.md).
 *
 * This is their only definition: firmware_if/protocol.py reads this file, so keep each in the
 * form "#define WIRE_NAME integer".
 */
#ifndef WIRE_H
#define WIRE_H

#define WIRE_VERSION 1

/* 16 MHz divides to this rate exactly; 115200 would be 2.1 % off before any resonator error. */
#define WIRE_BAUD 500000

#define WIRE_SAFE_STATE 0
#define WIRE_MAX_CHUNK 128  /* symbols in one WRITE */
#define WIRE_MAX_FRAME 138  /* bytes between two delimiters: the longest WRITE, encoded */
#define WIRE_MAX_NAME 16

/* This many of this byte in a row end a play. No frame can begin with it. */
#define WIRE_HALT_BYTE 0xA5
#define WIRE_HALT_RUN 8

#define WIRE_COMMAND_NONE 0 /* in replies that answer no request */
#define WIRE_COMMAND_STATUS 1
#define WIRE_COMMAND_SET 2
#define WIRE_COMMAND_WRITE 3
#define WIRE_COMMAND_VERIFY 4
#define WIRE_COMMAND_PLAY 5
#define WIRE_COMMAND_STOP 6
#define WIRE_REPLY_BIT 0x80 /* so that a port which echoes is not taken for a board */

#define WIRE_RESULT_OK 0
#define WIRE_RESULT_BOOTED 1
#define WIRE_RESULT_BAD_FRAME 2
#define WIRE_RESULT_BAD_VERSION 3
#define WIRE_RESULT_BAD_COMMAND 4
#define WIRE_RESULT_BAD_ARGUMENT 5
#define WIRE_RESULT_BAD_PATTERN 6

#define WIRE_FLAG_PLAYING 0x01
#define WIRE_FLAG_LOOPING 0x02
#define WIRE_FLAG_EMULATED 0x04

#endif
