#include "irs_core.h"

#include <string.h>

enum { VERSION = 1, HEAD = 3, CRC = 4 };
enum { HELLO = 0x01, SET = 0x02, GET = 0x03, CHECK = 0x04, REPLY = 0x80, REFUSED = 0xFF };
enum { UNKNOWN_TYPE = 1, WRONG_LENGTH = 2 };

static size_t pattern_bytes(const irs_board *board) {
    return IRS_PATTERN_BYTES(board->rows, board->columns, board->bits);
}

/* zlib's CRC-32, little-endian. Bit by bit, since a table would take half of an Uno's memory. */
static void put_crc(uint8_t *out, const uint8_t *data, size_t length) {
    uint32_t crc = 0xFFFFFFFFul;
    while (length--) {
        crc ^= *data++;
        for (uint8_t bit = 0; bit < 8; bit++) crc = (crc & 1) ? (crc >> 1) ^ 0xEDB88320ul : crc >> 1;
    }
    for (uint8_t n = 0; n < CRC; n++) out[n] = (uint8_t)(~crc >> (8 * n));
}

/* Send the frame buffer, whose sequence number is still the request's, with COBS between two zeros. */
static void reply(irs_board *board, uint8_t type, size_t body_length) {
    uint8_t *frame = board->frame;
    size_t length = HEAD + body_length + CRC, at = 0;
    frame[0] = type;
    put_crc(frame + length - CRC, frame, length - CRC);
    board->send(0);
    while (at <= length) {
        uint8_t run = 0;
        while (run < 254 && at + run < length && frame[at + run]) run++;
        board->send((uint8_t)(run + 1));
        for (uint8_t n = 0; n < run; n++) board->send(frame[at++]);
        if (run < 254 || at == length) at++; /* the zero that the code stands for, or the end */
    }
    board->send(0);
}

static void obey(irs_board *board, size_t body_length) {
    uint8_t type = board->frame[0], *body = board->frame + HEAD;
    size_t size = pattern_bytes(board);
    uint8_t known = type == HELLO || type == SET || type == GET || type == CHECK;
    if (type & REPLY) return; /* an echo of our own */
    if (!known || body_length != (type == SET ? size : 0)) {
        body[0] = known ? WRONG_LENGTH : UNKNOWN_TYPE;
        reply(board, REFUSED, 1);
    } else if (type == HELLO) {
        const uint8_t greeting[] = {
            VERSION,
            (uint8_t)board->rows,    (uint8_t)(board->rows >> 8),
            (uint8_t)board->columns, (uint8_t)(board->columns >> 8),
            board->bits,
        };
        memcpy(body, greeting, sizeof greeting);
        reply(board, HELLO | REPLY, sizeof greeting);
    } else if (type == SET) {
        memcpy(board->pattern, body, size);
        board->latch(board->pattern, size);
        put_crc(body, board->pattern, size);
        reply(board, SET | REPLY, CRC);
    } else if (type == CHECK) {
        put_crc(body, board->pattern, size);
        reply(board, CHECK | REPLY, CRC);
    } else {
        memcpy(body, board->pattern, size);
        reply(board, GET | REPLY, size);
    }
}

static void forget_frame(irs_board *board) {
    board->length = 0;
    board->run = board->zero_follows = board->overflowed = 0;
}

static void end_frame(irs_board *board) {
    if (!board->overflowed && !board->run && board->length >= HEAD + CRC) {
        uint8_t crc[CRC];
        put_crc(crc, board->frame, board->length - CRC);
        if (!memcmp(crc, board->frame + board->length - CRC, CRC)) obey(board, board->length - HEAD - CRC);
    }
    forget_frame(board);
}

static void keep(irs_board *board, uint8_t byte) {
    if (board->length < IRS_FRAME_BYTES(pattern_bytes(board))) board->frame[board->length++] = byte;
    else board->overflowed = 1;
}

void irs_start(irs_board *board) {
    forget_frame(board);
    memset(board->pattern, 0, pattern_bytes(board));
    board->latch(board->pattern, pattern_bytes(board));
}

void irs_feed(irs_board *board, uint8_t byte) {
    if (!byte) {
        end_frame(board);
    } else if (board->run) {
        keep(board, byte);
        board->run--;
    } else {
        if (board->zero_follows) keep(board, 0);
        board->run = (uint8_t)(byte - 1);
        board->zero_follows = byte != 0xFF;
    }
}
