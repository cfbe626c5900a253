// The SPI port and timer 1 of an ATmega328P, from its data sheet. SER is on MOSI, SRCLK on SCK, and RCLK on OC1B.
#ifndef IRS_UNO_H
#define IRS_UNO_H

#include "irs_slot.h"

// From the first byte on, SPIF is set whenever the port is free.
static void spi_begin(uint8_t divider) {
  SPCR = _BV(SPE) | _BV(MSTR) | _BV(DORD) | (divider > 16 ? _BV(SPR1) : divider > 4 ? _BV(SPR0) : 0);
  SPSR = divider == 2 || divider == 8 || divider == 32 ? _BV(SPI2X) : 0;
  SPDR = 0;
}

IRS_INLINE void spi_wait() { loop_until_bit_is_set(SPSR, SPIF); }

// It waits for the byte before, so the next one is made while this one goes out.
IRS_INLINE void spi_shift(uint8_t value) {
  spi_wait();
  SPDR = value;
}

IRS_INLINE void raise_latch() { PORTB |= _BV(PORTB2); }

IRS_INLINE void lower_latch() { PORTB &= ~_BV(PORTB2); }

// Latch now, and again at each overflow. Fast PWM makes those edges, so no interrupt can delay them.
static void timer_start(uint16_t slot_us) {
  uint32_t ticks = (uint32_t)slot_us * (F_CPU / 8000) / 1000;
  bool slow = ticks > 0x10000;
  TCCR1A = _BV(WGM11);
  TCCR1B = _BV(WGM13) | _BV(WGM12);
  ICR1 = (slow ? ticks / 8 : ticks) - 1;
  OCR1B = 1;
  TCNT1 = 0;
  TIFR1 = _BV(TOV1);
  uint8_t running = TCCR1B | _BV(CS11) | (slow ? _BV(CS10) : 0);
  noInterrupts();
  raise_latch();
  TCCR1A = _BV(COM1B1) | _BV(WGM11);
  TCCR1B = running;
  lower_latch();
  interrupts();
}

static void timer_stop() {
  TIMSK1 = 0;
  TCCR1A = 0;
  TCCR1B = 0;
}

#endif
