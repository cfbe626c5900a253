/* The board's side of the framed protocol (docs/reference/framed-protocol.md). C99, no allocation, no I/O. */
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

/* For a board that plays sequences. Its frame must also hold a PLAY, and a COLUMNS if it has room for those. */
#define IRS_PLAYER_FRAME_BYTES(pattern_bytes, has_hadamard) \
    IRS_FRAME_BYTES((has_hadamard) && 21 + (pattern_bytes) < 258 ? 258 : 21 + (pattern_bytes))
#define IRS_HADAMARD_BYTES(rows, columns) (16 * IRS_PATTERN_BYTES(rows, columns, 1))

enum { IRS_FRAME_SLOTS = 10, IRS_PILOT_SLOTS = 2 };
enum { IRS_IDLE, IRS_STOPPED, IRS_TIMED_OUT, IRS_LATE, IRS_PLAYING };

typedef struct {
    uint8_t *difference;     /* IRS_PATTERN_BYTES long: the first pattern XOR the second */
    uint8_t *hadamard;       /* IRS_HADAMARD_BYTES long, for each output's column of the matrix; or NULL */
    uint16_t shortest_us[2]; /* the shortest slot without those columns, and with them; 0 for none */
    /* Latch the first slot of irs_slot.h now, and the next every `slot_us`. */
    void (*start)(uint16_t slot_us);
    /* Latch no more slots. It is also called when nothing plays. */
    void (*stop)(void);

    /* The core's own: what was asked, where the round stands, and what STOP will report. */
    uint16_t seed, first_row, slots;
    uint32_t limit;
    uint8_t grouped;
    uint16_t slot, random, row;
    uint8_t slot_in_frame, flip;
    uint32_t played;
    uint16_t sum, sum_of_sums;
    volatile uint8_t state;
} irs_player;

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
    size_t capacity;
    irs_player *player;
} irs_board;

/* Call once the fields above `length` are set. Latches a pattern of zeros. */
void irs_start(irs_board *board);

/* Call with each byte from the wire. */
void irs_feed(irs_board *board, uint8_t byte);

/* Optional, after irs_start: play sequences. `frame` must then be IRS_PLAYER_FRAME_BYTES long. */
void irs_add_player(irs_board *board, irs_player *player);

/* Go back to the first pattern. Call it with IRS_TIMED_OUT once `played` has reached `limit`, and with IRS_LATE if
 * a slot was not ready in time. An interrupt may call it. */
void irs_end_play(irs_board *board, uint8_t state);

#ifdef __cplusplus
}
#endif
#endif
