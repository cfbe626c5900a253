/* The core on a PC, for tests: the wire is standard input and output, and each latch is a line of hex
 * on standard error. Usage: irs_host ROWS COLUMNS BITS */
#include <stdio.h>
#include <stdlib.h>

#include "../irs_board/irs_core.h"

static void latch(const uint8_t *pattern, size_t length) {
    for (size_t n = 0; n < length; n++) fprintf(stderr, "%02x", pattern[n]);
    fputc('\n', stderr);
}

static void send(uint8_t byte) {
    putchar(byte);
    if (!byte) fflush(stdout);
}

int main(int count, char **arguments) {
    if (count != 4) return 2;
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    irs_board board = {
        .rows = (uint16_t)atoi(arguments[1]),
        .columns = (uint16_t)atoi(arguments[2]),
        .bits = (uint8_t)atoi(arguments[3]),
        .latch = latch,
        .send = send,
    };
    /* Exactly as large as the header asks, so that the address sanitiser sees any step outside. */
    size_t size = IRS_PATTERN_BYTES(board.rows, board.columns, board.bits);
    board.pattern = malloc(size);
    board.frame = malloc(IRS_FRAME_BYTES(size));
    irs_start(&board);
    for (int byte; (byte = getchar()) != EOF;) irs_feed(&board, (uint8_t)byte);
    free(board.pattern);
    free(board.frame);
    return 0;
}
