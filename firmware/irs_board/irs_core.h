/* The board's side of the framed protocol (docs/framed-protocol.md). C99, no allocation, no I/O. */
#ifndef IRS_CORE_H
#define IRS_CORE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define IRS_PATTERN_BYTES(rows, columns, bits) ((size_t)(((uint32_t)(rows) * (columns) * (bits) + 7) / 8))
/* Type, sequence number, the longest body (a pattern, or the greeting) and the CRC. */
#define IRS_FRAME_BYTES(pattern_bytes) (3 + ((pattern_bytes) < 6 ? 6 : (pattern_bytes)) + 4)

typedef struct {
    uint16_t rows, columns;
    uint8_t bits;
    uint8_t *pattern; /* IRS_PATTERN_BYTES long */
    uint8_t *frame;   /* IRS_FRAME_BYTES long */
    /* Switch every element at once, and return only when that is done. */
    void (*latch)(const uint8_t *pattern, size_t length);
    void (*send)(uint8_t byte);

    /* The decoder's own. */
    size_t length;
    uint8_t run, zero_follows, overflowed;
} irs_board;

/* Call once the fields above `length` are set. Latches a pattern of zeros. */
void irs_start(irs_board *board);

/* Call with each byte from the wire. */
void irs_feed(irs_board *board, uint8_t byte);

#ifdef __cplusplus
}
#endif
#endif
