// A surface on a chain of 74HC595 shift registers. Set the size and the pins, and upload.
#include "irs_core.h"

const uint16_t ROWS = 16, COLUMNS = 16;
const uint8_t BITS = 2;
const uint8_t DATA_PIN = 11, CLOCK_PIN = 13, LATCH_PIN = 10;  // to SER, SRCLK and RCLK; others cannot play sequences
const uint8_t ENABLE_PIN = 9;   // optional: to OE, with 10 kilohms from there to the supply
const uint8_t SPI_DIVIDER = 2;  // SRCLK is 8 MHz. For long wires take 4, 8, 16, 32 or 64, and get longer slots.
const uint32_t BAUD = 115200;

const size_t PACKED_BYTES = IRS_PATTERN_BYTES(ROWS, COLUMNS, BITS);

#ifdef __AVR__
// The linker does not count the stack, which would overwrite a pattern that only just fits.
const size_t FREE_BYTES = RAMEND + 1 - RAMSTART - 440;  // less 210 for the serial port and the rest, and the stack
static_assert((uint32_t)PACKED_BYTES + IRS_FRAME_BYTES(PACKED_BYTES) <= FREE_BYTES,
              "ROWS * COLUMNS * BITS is too large for this board's memory. An Uno holds 6400.");
#endif

#ifdef __AVR_ATmega328P__
#include "irs_uno.h"
const bool HAS_SPI = DATA_PIN == 11 && CLOCK_PIN == 13 && LATCH_PIN == 10;
const uint32_t HADAMARD_BYTES = 16 * (((uint32_t)ROWS * COLUMNS + 7) / 8);
const uint32_t PLAYER_BYTES = 2 * PACKED_BYTES + sizeof(irs_player) + 32;  // the last for its interrupt's stack
const bool PLAYS = HAS_SPI && PLAYER_BYTES + IRS_PLAYER_FRAME_BYTES(PACKED_BYTES, false) <= FREE_BYTES;
const bool GROUPS =
    PLAYS && PLAYER_BYTES + IRS_PLAYER_FRAME_BYTES(PACKED_BYTES, true) + HADAMARD_BYTES <= FREE_BYTES;
#else
const bool PLAYS = false, GROUPS = false;
#endif

static uint8_t pattern[PACKED_BYTES];
static uint8_t frame[PLAYS ? IRS_PLAYER_FRAME_BYTES(PACKED_BYTES, GROUPS) : IRS_FRAME_BYTES(PACKED_BYTES)];
static irs_board board;

// The last bit goes in first, so the pattern's first bit ends on QA of the register nearest the Arduino.
// No output moves until the one pulse on RCLK. This way works on any Arduino and any pins, but is slow.
static void latch_by_software(const uint8_t *bytes, size_t length) {
  while (length--) shiftOut(DATA_PIN, CLOCK_PIN, LSBFIRST, bytes[length]);
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
}

static void send(uint8_t value) { Serial.write(value); }

#ifdef __AVR_ATmega328P__
static uint8_t difference[PLAYS ? PACKED_BYTES : 1], hadamard[GROUPS ? HADAMARD_BYTES : 1];
static irs_player player;

static void latch_by_spi(const uint8_t *bytes, size_t length) {
  while (length--) spi_shift(bytes[length]);
  spi_wait();
  raise_latch();
  lower_latch();
}

// The Arduino tools optimise for size, which would make slots up to two thirds longer.
__attribute__((noinline, optimize("O3"))) static void shift_slot() {
  irs_shift_slot(&player, pattern, PACKED_BYTES, BITS, spi_shift);
  spi_wait();
}

// Fill the registers for the timer's next edge. Meanwhile the serial port may interrupt, or it would lose bytes.
static void next_slot() {
  TIMSK1 = 0;
  interrupts();
  if (player.played >= player.limit) return irs_end_play(&board, IRS_TIMED_OUT);
  shift_slot();
  if (bit_is_set(TIFR1, TOV1)) return irs_end_play(&board, IRS_LATE);
  noInterrupts();
  TIMSK1 = _BV(TOIE1);
}

ISR(TIMER1_OVF_vect) {
  if (PLAYS) next_slot();
}

static void start(uint16_t slot_us) {
  shift_slot();
  timer_start(slot_us);
  next_slot();
  interrupts();
}

// Timed and not reckoned, so that it holds for any size and compiler. Nothing is latched meanwhile.
static uint16_t shortest_slot_us(bool grouped) {
  const uint8_t INTERRUPTS_US = 12;  // to enter and leave ours, and for the Arduino's clock
  const uint32_t SERIAL_PERCENT = (uint64_t)BAUD / 10 * 280 * 100 / F_CPU;  // 280 cycles take in a byte
  player.grouped = grouped;
  uint32_t began_us = micros();
  for (uint8_t n = 0; n < IRS_FRAME_SLOTS; n++) shift_slot();
  uint32_t busy_us = (micros() - began_us) / IRS_FRAME_SLOTS + INTERRUPTS_US;
  uint32_t slot_us = busy_us * 100 / (SERIAL_PERCENT < 75 ? 100 - SERIAL_PERCENT : 25);
  return slot_us <= 0xFFFF ? slot_us : 0;
}

static void add_player() {
  player.difference = difference;
  player.hadamard = GROUPS ? hadamard : NULL;
  player.start = start;
  player.stop = timer_stop;
  player.shortest_us[0] = shortest_slot_us(false);
  player.shortest_us[1] = GROUPS ? shortest_slot_us(true) : 0;
  irs_add_player(&board, &player);
}
#endif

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
  board.latch = latch_by_software;
  board.send = send;
#ifdef __AVR_ATmega328P__
  if (HAS_SPI) {
    spi_begin(SPI_DIVIDER);
    board.latch = latch_by_spi;
  }
#endif
  irs_start(&board);
  pinMode(ENABLE_PIN, OUTPUT);  // and low, now that the registers hold zeros and not what they woke up with
#ifdef __AVR_ATmega328P__
  if (PLAYS) add_player();
#endif
}

void loop() {
  for (int value; (value = Serial.read()) >= 0;) irs_feed(&board, (uint8_t)value);
}
