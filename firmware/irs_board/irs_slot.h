/* Makes the patterns of a sequence (docs/reference/framed-protocol.md).
 * It is all inline because an Uno has under 50 cycles for a byte: too few for a call, or for a variable size. */
#ifndef IRS_SLOT_H
#define IRS_SLOT_H

#include "irs_core.h"

#ifdef __GNUC__
#define IRS_INLINE static inline __attribute__((always_inline))
#else
#define IRS_INLINE static inline
#endif

/* 0xFF if an odd number of bits is set, and otherwise 0. */
IRS_INLINE uint8_t irs_parity(uint8_t bits) {
    bits ^= (uint8_t)(bits << 4 | bits >> 4);
    bits ^= (uint8_t)(bits >> 2);
    bits ^= (uint8_t)(bits >> 1);
    return (uint8_t)-(bits & 1);
}

/* An entry of the Hadamard matrix, as 0 or 0xFF. */
IRS_INLINE uint8_t irs_entry(uint16_t row, uint16_t column) {
    uint16_t shared = row & column;
    return irs_parity((uint8_t)shared ^ (uint8_t)(shared >> 8));
}

/* Step to the next slot: set its `flip`, to 0 or 0xFF, and give its row. */
IRS_INLINE uint16_t irs_advance(irs_player *player) {
    if (!player->slot) {
        player->random = player->seed;
        player->row = player->first_row;
        player->slot_in_frame = 0;
    }
    uint16_t random = player->random;
    uint8_t place = player->slot_in_frame;
    random ^= (uint16_t)(random << 7);
    random ^= (uint16_t)(random >> 9);
    random ^= (uint16_t)(random << 8);
    player->random = random;
    player->flip = place == 1 ? (uint8_t)~player->flip : (uint8_t)-(random & 1);
    player->slot_in_frame = place == IRS_FRAME_SLOTS - 1 ? 0 : (uint8_t)(place + 1);
    if (++player->slot == player->slots) player->slot = 0;
    player->played++;
    return place < IRS_PILOT_SLOTS ? 0 : player->row++;
}

/* The choices of eight outputs, the first in the top bit, from their own columns. */
IRS_INLINE uint8_t irs_choices(uint16_t row, const uint8_t *columns) {
    uint8_t choices = 0;
    for (uint8_t n = 8; n; n--, columns += 2) {
        uint8_t shared = (uint8_t)((columns[0] & (uint8_t)row) ^ (columns[1] & (uint8_t)(row >> 8)));
        choices = (uint8_t)(choices << 1 | (irs_parity(shared) & 1));
    }
    return choices;
}

/* Repeat each of eight choices `bits` times, which fills `bits` bytes. */
IRS_INLINE void irs_spread(uint8_t choices, uint8_t bits, uint8_t *masks) {
    uint8_t repeats = bits;
    for (uint8_t n = 0; n < bits; n++) {
        uint8_t mask = 0;
        for (uint8_t bit = 8; bit; bit--) {
            mask = (uint8_t)(mask << 1);
            if (choices & 0x80) mask++;
            if (!--repeats) {
                repeats = bits;
                choices = (uint8_t)(choices << 1);
            }
        }
        masks[n] = mask;
    }
}

/* The masks of the first `span` bytes, where each output has the column of its own number. Each further bit of the row
 * doubles them, as they are or inverted. Gives the bits that are left. */
IRS_INLINE uint16_t irs_first_masks(uint16_t row, uint8_t flip, uint8_t bits, uint8_t span, uint8_t *masks) {
    irs_spread((uint8_t)(flip ^ (row & 1 ? 0x55 : 0) ^ (row & 2 ? 0x33 : 0) ^ (row & 4 ? 0x0F : 0)), bits, masks);
    row >>= 3;
    for (uint8_t done = bits; done < span; done = (uint8_t)(2 * done), row >>= 1)
        for (uint8_t n = 0; n < done; n++) masks[done + n] = (uint8_t)(masks[n] ^ -(row & 1));
    return row;
}

/* Give the `size` bytes of the next slot to `shift`, the last one first. A mask is 1 where the second pattern shows.
 * It works in blocks of 8 to 64 outputs, which fill whole bytes. Without groups, every block has the masks of the
 * first, or their opposite. */
IRS_INLINE void irs_shift_blocks(irs_player *player, const uint8_t *first, size_t size, uint8_t bits,
                                 void (*shift)(uint8_t), uint8_t grouped) {
    const uint8_t span = grouped || bits > 4 ? bits : bits == 3 ? 6 : 8;
    const uint8_t *difference = player->difference + size;
    uint16_t row = irs_advance(player), sum = player->sum, sum_of_sums = player->sum_of_sums;
    uint8_t masks[8], flip = player->flip, length = (uint8_t)((size - 1) % span + 1);
    if (!grouped) row = irs_first_masks(row, flip, bits, span, masks);
    first += size;
    for (size_t block = (size - 1) / span + 1; block--; length = span) {
        if (grouped) irs_spread(flip ^ irs_choices(row, player->hadamard + 16 * block), bits, masks);
        uint8_t opposite = grouped ? 0 : irs_entry(row, (uint16_t)block);
        /* Written out, since a loop would take a third longer. The last block may be short. */
#define IRS_SHIFT(n)                                                                  \
    if (n < span && n < length) {                                                     \
        uint8_t byte = (uint8_t)(*--first ^ (*--difference & (masks[n] ^ opposite))); \
        shift(byte);                                                                  \
        sum = (uint16_t)(sum + byte);                                                 \
        sum_of_sums = (uint16_t)(sum_of_sums + sum);                                  \
    }
        IRS_SHIFT(7) IRS_SHIFT(6) IRS_SHIFT(5) IRS_SHIFT(4) IRS_SHIFT(3) IRS_SHIFT(2) IRS_SHIFT(1) IRS_SHIFT(0)
#undef IRS_SHIFT
    }
    player->sum = sum;
    player->sum_of_sums = sum_of_sums;
}

/* Call once for each slot, with the board's `pattern`. The loop is there twice, so that groups slow only one. */
IRS_INLINE void irs_shift_slot(irs_player *player, const uint8_t *first, size_t size, uint8_t bits,
                               void (*shift)(uint8_t)) {
    if (player->grouped) irs_shift_blocks(player, first, size, bits, shift, 1);
    else irs_shift_blocks(player, first, size, bits, shift, 0);
}

#endif
