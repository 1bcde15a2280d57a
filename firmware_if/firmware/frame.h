/* Frames: a payload and its CRC-32, COBS-encoded between two zero bytes. */
#ifndef FRAME_H
#define FRAME_H

#include <stdint.h>

#define FRAME_CRC_SIZE 4
#define FRAME_OVERHEAD (FRAME_CRC_SIZE + 3) /* with the COBS code and both delimiters */

/* The CRC-32 of zlib and Ethernet. */
uint32_t crc32(const uint8_t *data, uint16_t size);

/* Little-endian integers of up to four bytes. put_le returns the place after the last. */
uint32_t get_le(const uint8_t *from, uint8_t size);
uint8_t *put_le(uint8_t *to, uint32_t value, uint8_t size);

/* Wait for a frame and decode it into buffer[WIRE_MAX_FRAME]. Returns the size of the payload,
 * which its CRC follows, or 0 if the frame is damaged. */
uint8_t frame_receive(uint8_t *buffer);

/* Where the payload goes in a buffer that frame_encode will work on. */
#define FRAME_PAYLOAD(buffer) ((buffer) + 2)

/* Turn a payload into a frame, in place. Returns the size of the frame. */
uint8_t frame_encode(uint8_t *buffer, uint8_t payload_size);

#endif
