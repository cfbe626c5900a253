// A surface on a chain of 74HC595 shift registers. Set the size and the pins, and upload.
#include "irs_core.h"

const uint16_t ROWS = 16, COLUMNS = 16;
const uint8_t BITS = 2;
const uint8_t DATA_PIN = 11, CLOCK_PIN = 13, LATCH_PIN = 10;  // to SER, SRCLK and RCLK
const uint32_t BAUD = 115200;

static uint8_t pattern[IRS_PATTERN_BYTES(ROWS, COLUMNS, BITS)];
static uint8_t frame[IRS_FRAME_BYTES(sizeof pattern)];
static irs_board board;

#ifdef __AVR__
// The linker does not count the stack, which would overwrite a pattern that only just fits.
const size_t OTHER_BYTES = 440;  // 202 for the serial port and the rest, and the stack
static_assert(sizeof pattern + sizeof frame + OTHER_BYTES <= RAMEND + 1 - RAMSTART,
              "ROWS * COLUMNS * BITS is too large for this board's memory. An Uno holds 6400.");
#endif

// The last bit goes in first, so the pattern's first bit ends on QA of the register nearest the Arduino.
// No output moves until the one pulse on RCLK.
static void latch(const uint8_t *bytes, size_t length) {
  while (length--) shiftOut(DATA_PIN, CLOCK_PIN, LSBFIRST, bytes[length]);
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
}

static void send(uint8_t value) { Serial.write(value); }

void setup() {
  pinMode(DATA_PIN, OUTPUT);
  pinMode(CLOCK_PIN, OUTPUT);
  pinMode(LATCH_PIN, OUTPUT);
  Serial.begin(BAUD);
  board.rows = ROWS;
  board.columns = COLUMNS;
  board.bits = BITS;
  board.pattern = pattern;
  board.frame = frame;
  board.latch = latch;
  board.send = send;
  irs_start(&board);
}

void loop() {
  while (Serial.available()) irs_feed(&board, (uint8_t)Serial.read());
}
