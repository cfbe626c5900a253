/* The core on a PC, for tests: the wire is standard input and output, and each latch is a line of hex
 * on standard error. Usage: irs_host ROWS COLUMNS BITS [SHORTEST_SLOT_US]
 * With the last argument it plays sequences. It has no clock: a slot passes with each byte from the wire. */
#include <stdio.h>
#include <stdlib.h>

#include "../irs_board/irs_slot.h"

static irs_board board;
static irs_player player;
static uint8_t *registers, playing;
static size_t size, unfilled;

static void latch(const uint8_t *pattern, size_t length) {
    for (size_t n = 0; n < length; n++) fprintf(stderr, "%02x", pattern[n]);
    fputc('\n', stderr);
}

static void send(uint8_t byte) {
    putchar(byte);
    if (!byte) fflush(stdout);
}

static void shift(uint8_t byte) { registers[--unfilled] = byte; }

static void next_slot(void) {
    if (player.played >= player.limit) {
        irs_end_play(&board, IRS_TIMED_OUT);
        return;
    }
    unfilled = size;
    irs_shift_slot(&player, board.pattern, size, board.bits, shift);
    latch(registers, size);
}

static void start(uint16_t slot_us) {
    (void)slot_us;
    playing = 1;
    next_slot();
}

static void stop(void) { playing = 0; }

int main(int count, char **arguments) {
    if (count != 4 && count != 5) return 2;
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    board = (irs_board){
        .rows = (uint16_t)atoi(arguments[1]),
        .columns = (uint16_t)atoi(arguments[2]),
        .bits = (uint8_t)atoi(arguments[3]),
        .latch = latch,
        .send = send,
    };
    /* Exactly as large as the header asks, so that the address sanitiser sees any step outside. */
    size = IRS_PATTERN_BYTES(board.rows, board.columns, board.bits);
    board.pattern = malloc(size);
    board.frame = malloc(count == 5 ? IRS_PLAYER_FRAME_BYTES(size, 1) : IRS_FRAME_BYTES(size));
    irs_start(&board);
    if (count == 5) {
        registers = malloc(size);
        player.difference = malloc(size);
        player.hadamard = malloc(IRS_HADAMARD_BYTES(board.rows, board.columns));
        player.shortest_us[0] = player.shortest_us[1] = (uint16_t)atoi(arguments[4]);
        player.start = start;
        player.stop = stop;
        irs_add_player(&board, &player);
    }
    for (int byte; (byte = getchar()) != EOF;) {
        if (playing) next_slot();
        irs_feed(&board, (uint8_t)byte);
    }
    free(registers);
    free(player.difference);
    free(player.hadamard);
    free(board.pattern);
    free(board.frame);
    return 0;
}
