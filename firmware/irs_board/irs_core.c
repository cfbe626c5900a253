#include "irs_core.h"

#include <string.h>

enum { VERSION = 1, HEAD = 3, CRC = 4 };
enum { HELLO = 0x01, SET = 0x02, GET = 0x03, CHECK = 0x04, REPLY = 0x80, REFUSED = 0xFF };
enum { LIMITS = 0x05, COLUMNS = 0x06, PLAY = 0x07, STOP = 0x08 };
enum { UNKNOWN_TYPE = 1, WRONG_LENGTH, WRONG_VALUE, OTHER_PATTERN, OTHER_COLUMNS };
/* Where PLAY's fields begin. */
enum { SEED = 0, FIRST_ROW = 2, SLOTS = 4, SLOT_US = 6, LIMIT = 8 };
enum { FIRST_CRC = 12, GROUPED = 16, COLUMNS_CRC = 17, SECOND = 21 };

static size_t pattern_bytes(const irs_board *board) {
    return IRS_PATTERN_BYTES(board->rows, board->columns, board->bits);
}

static size_t outputs(const irs_board *board) { return (size_t)board->rows * board->columns; }

static uint16_t get16(const uint8_t *in) { return (uint16_t)(in[0] | (uint16_t)in[1] << 8); }

static void put16(uint8_t *out, uint16_t value) {
    out[0] = (uint8_t)value;
    out[1] = (uint8_t)(value >> 8);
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

static int has_crc(const uint8_t *data, size_t length, const uint8_t *expected) {
    uint8_t crc[CRC];
    put_crc(crc, data, length);
    return !memcmp(crc, expected, CRC);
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

static void confirm(irs_board *board, size_t body_length) { reply(board, board->frame[0] | REPLY, body_length); }

static void refuse(irs_board *board, uint8_t reason) {
    board->frame[HEAD] = reason;
    reply(board, REFUSED, 1);
}

static void greet(irs_board *board, uint8_t *body) {
    body[0] = VERSION;
    put16(body + 1, board->rows);
    put16(body + 3, board->columns);
    body[5] = board->bits;
    confirm(board, 6);
}

static void set(irs_board *board, uint8_t *body) {
    size_t size = pattern_bytes(board);
    if (board->player) {
        board->player->stop();
        board->player->state = IRS_IDLE;
    }
    memcpy(board->pattern, body, size);
    board->latch(board->pattern, size);
    put_crc(body, board->pattern, size);
    confirm(board, CRC);
}

static void store_columns(irs_board *board, const uint8_t *body, size_t count) {
    if (!board->player->hadamard || (uint32_t)get16(body) + count > outputs(board)) {
        refuse(board, WRONG_VALUE);
        return;
    }
    irs_end_play(board, IRS_IDLE);
    memcpy(board->player->hadamard + 2 * (size_t)get16(body), body + 2, 2 * count);
    confirm(board, 0);
}

static uint32_t limit_of(const uint8_t *body) { return get16(body + LIMIT) | (uint32_t)get16(body + LIMIT + 2) << 16; }

/* The reason to refuse a PLAY, or 0. */
static uint8_t objection(const irs_board *board, const uint8_t *body) {
    const irs_player *player = board->player;
    uint16_t slots = get16(body + SLOTS), shortest_us = body[GROUPED] > 1 ? 0 : player->shortest_us[body[GROUPED]];
    if (!get16(body + SEED) || !slots || slots % IRS_FRAME_SLOTS || limit_of(body) < slots) return WRONG_VALUE;
    if (!shortest_us || get16(body + SLOT_US) < shortest_us) return WRONG_VALUE;
    if (!has_crc(board->pattern, pattern_bytes(board), body + FIRST_CRC)) return OTHER_PATTERN;
    if (body[GROUPED] && !has_crc(player->hadamard, 2 * outputs(board), body + COLUMNS_CRC)) return OTHER_COLUMNS;
    return 0;
}

static void play(irs_board *board, const uint8_t *body) {
    irs_player *player = board->player;
    uint8_t reason = objection(board, body);
    if (reason) {
        refuse(board, reason);
        return;
    }
    player->stop();
    for (size_t n = pattern_bytes(board); n--;) player->difference[n] = board->pattern[n] ^ body[SECOND + n];
    player->seed = get16(body + SEED);
    player->first_row = get16(body + FIRST_ROW);
    player->slots = get16(body + SLOTS);
    player->limit = limit_of(body);
    player->grouped = body[GROUPED];
    player->played = player->slot = player->sum = player->sum_of_sums = 0;
    player->state = IRS_PLAYING;
    player->start(get16(body + SLOT_US));
    confirm(board, 0);
}

static void stop(irs_board *board, uint8_t *body) {
    const irs_player *player = board->player;
    irs_end_play(board, IRS_STOPPED);
    body[0] = player->state;
    put16(body + 1, (uint16_t)player->played);
    put16(body + 3, (uint16_t)(player->played >> 16));
    put16(body + 5, player->sum);
    put16(body + 7, player->sum_of_sums);
    put_crc(body + 9, board->pattern, pattern_bytes(board));
    confirm(board, 9 + CRC);
}

static int has_right_length(uint8_t type, size_t length, size_t size) {
    if (type == COLUMNS) return length >= 2 && length % 2 == 0;
    return length == (type == SET ? size : type == PLAY ? SECOND + size : 0);
}

static void obey(irs_board *board, size_t body_length) {
    uint8_t type = board->frame[0], *body = board->frame + HEAD;
    size_t size = pattern_bytes(board);
    if (type & REPLY) return; /* an echo of our own */
    if (type < HELLO || type > (board->player ? STOP : CHECK)) {
        refuse(board, UNKNOWN_TYPE);
    } else if (!has_right_length(type, body_length, size)) {
        refuse(board, WRONG_LENGTH);
    } else if (type == HELLO) {
        greet(board, body);
    } else if (type == SET) {
        set(board, body);
    } else if (type == GET) {
        memcpy(body, board->pattern, size);
        confirm(board, size);
    } else if (type == CHECK) {
        put_crc(body, board->pattern, size);
        confirm(board, CRC);
    } else if (type == LIMITS) {
        put16(body, board->player->shortest_us[0]);
        put16(body + 2, board->player->shortest_us[1]);
        confirm(board, 4);
    } else if (type == COLUMNS) {
        store_columns(board, body, body_length / 2 - 1);
    } else if (type == PLAY) {
        play(board, body);
    } else {
        stop(board, body);
    }
}

static void forget_frame(irs_board *board) {
    board->length = 0;
    board->run = board->zero_follows = board->overflowed = 0;
}

static void end_frame(irs_board *board) {
    if (!board->overflowed && !board->run && board->length >= HEAD + CRC) {
        size_t length = board->length - CRC;
        if (has_crc(board->frame, length, board->frame + length)) obey(board, length - HEAD);
    }
    forget_frame(board);
}

static void keep(irs_board *board, uint8_t byte) {
    if (board->length < board->capacity) board->frame[board->length++] = byte;
    else board->overflowed = 1;
}

void irs_start(irs_board *board) {
    board->capacity = IRS_FRAME_BYTES(pattern_bytes(board));
    board->player = NULL;
    forget_frame(board);
    memset(board->pattern, 0, pattern_bytes(board));
    board->latch(board->pattern, pattern_bytes(board));
}

void irs_add_player(irs_board *board, irs_player *player) {
    if (player->hadamard) memset(player->hadamard, 0, IRS_HADAMARD_BYTES(board->rows, board->columns));
    else player->shortest_us[1] = 0;
    player->played = player->sum = player->sum_of_sums = player->state = 0;
    board->capacity = IRS_PLAYER_FRAME_BYTES(pattern_bytes(board), player->hadamard);
    board->player = player;
}

void irs_end_play(irs_board *board, uint8_t state) {
    board->player->stop(); /* first, so that no interrupt can change the state from here on */
    if (board->player->state != IRS_PLAYING) return;
    board->player->state = state;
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
