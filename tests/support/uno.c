/* An Uno on simavr, with a chain of 74HC595s. Usage: uno SKETCH.elf REGISTERS DATA_PIN TERMINAL_FD LOG
 *
 * Its clock runs only while a request is under way, or for as many cycles as a line on standard input asks. So what it
 * does is the same on any machine. That line is answered with the cycle, the lowest stack pointer so far, and the
 * number of SPI collisions. LOG gets the cycle and the outputs at each latch, and at each change of OE. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

enum { HZ = 16000000, BYTE_CYCLES = HZ / 11520, PATIENCE_CYCLES = HZ / 2 };
enum { DDRB = 0x24, PORTB = 0x25, SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E };
enum { OE = 1, RCLK = 2, MOSI = 3, SCK = 5 }; /* bits of port B, whose bit 0 is pin 8 */
enum { SPE = 0x40, DORD = 0x20, MSTR = 0x10, MODE = 0x0C, SPIF = 0x80, WCOL = 0x40, SPI2X = 0x01 };

static avr_t *avr;
static FILE *log_file;
static uint8_t *shifted, *outputs, spi_byte, spi_busy, spi_flags, flags_seen, enabled, in_reply, answered;
static int registers, data_bit, terminal, collisions, lowest_stack = 0xFFFF;

static int is_output(int bit) { return avr->data[DDRB] >> bit & 1; }

static void note(void) {
    fprintf(log_file, "%llu %d ", (unsigned long long)avr->cycle, enabled);
    for (int n = 0; n < registers; n++) fprintf(log_file, "%02x", outputs[n]);
    fputc('\n', log_file);
}

/* The top bit of byte 0 is QA of the nearest register. */
static void clock_in(int bits, int count) {
    for (int n = 0; n < registers; n++) {
        int both = bits << 8 | shifted[n];
        bits = shifted[n] & ((1 << count) - 1);
        shifted[n] = (uint8_t)(both >> count);
    }
}

static void on_clock(avr_irq_t *irq, uint32_t high, void *unused) {
    if (high && !irq->value && is_output(SCK)) clock_in(avr->data[PORTB] >> data_bit & is_output(data_bit), 1);
}

static void on_latch(avr_irq_t *irq, uint32_t value, void *unused) {
    static int was_high;
    int high = value & 1 && is_output(RCLK);
    if (high && !was_high) {
        memcpy(outputs, shifted, registers);
        if (spi_busy) outputs[0] ^= 0xFF; /* in mid-byte, which no test may take for a pattern */
        note();
    }
    was_high = high;
}

/* simavr takes 100 us for an SPI byte at any clock. This port follows the data sheet: eight periods of SCK, to which it
 * adds two cycles for starting. A write before the end is lost and sets WCOL. SPIF and WCOL are cleared by reading
 * them and then using SPDR. */
static avr_cycle_count_t end_transfer(avr_t *avr, avr_cycle_count_t when, void *unused) {
    uint8_t reversed = 0;
    for (int n = 0; n < 8; n++) reversed |= (spi_byte >> n & 1) << (7 - n);
    if (is_output(MOSI) && is_output(SCK) && !(avr->data[SPCR] & MODE))
        clock_in(avr->data[SPCR] & DORD ? spi_byte : reversed, 8);
    spi_busy = 0;
    spi_flags |= SPIF;
    return 0;
}

static void write_spdr(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused) {
    static const int dividers[] = {4, 16, 64, 128};
    spi_flags &= ~flags_seen;
    flags_seen = 0;
    if (spi_busy) {
        collisions++;
        spi_flags |= WCOL;
    } else if ((avr->data[SPCR] & (SPE | MSTR)) == (SPE | MSTR)) {
        spi_byte = value;
        spi_busy = 1;
        int divider = dividers[avr->data[SPCR] & 3] >> (avr->data[SPSR] & SPI2X);
        avr_cycle_timer_register(avr, 8 * divider + 2, end_transfer, NULL);
    }
}

static uint8_t read_spsr(avr_t *avr, avr_io_addr_t address, void *unused) {
    flags_seen = spi_flags;
    return spi_flags | (avr->data[SPSR] & SPI2X);
}

static void on_reply(avr_irq_t *irq, uint32_t value, void *unused) {
    uint8_t byte = (uint8_t)value;
    if (write(terminal, &byte, 1) != 1) exit(1);
    answered |= !byte && in_reply;
    in_reply = byte != 0;
}

static void step(void) {
    if (avr_run(avr) != cpu_Running) exit(1);
    int stack = avr->data[R_SPH] << 8 | avr->data[R_SPL];
    /* The pointer is written a half at a time, with interrupts off. */
    if (stack < lowest_stack && avr->sreg[S_I]) lowest_stack = stack;
    if (enabled != (is_output(OE) && !(avr->data[PORTB] >> OE & 1))) { /* a resistor pulls it up */
        enabled = !enabled;
        note();
    }
}

static void run(avr_cycle_count_t cycles) {
    for (avr_cycle_count_t end = avr->cycle + cycles; avr->cycle < end;) step();
}

/* Pass on what the host has written, at the line's rate, and run until the board has answered. */
static void serve(avr_uart_t *uart) {
    static uint8_t bytes[1 << 16];
    ssize_t count = read(terminal, bytes, sizeof bytes);
    uart->cycles_per_byte = BYTE_CYCLES; /* simavr counts a parity bit that is not there */
    answered = 0;
    for (ssize_t n = 0; n < count; n++) {
        avr_raise_irq(uart->io.irq + UART_IRQ_INPUT, bytes[n]);
        run(BYTE_CYCLES);
    }
    for (avr_cycle_count_t end = avr->cycle + PATIENCE_CYCLES; !answered && avr->cycle < end;) step();
}

int main(int count, char **arguments) {
    static elf_firmware_t sketch;
    if (count != 6 || elf_read_firmware(arguments[1], &sketch)) return 2;
    registers = atoi(arguments[2]);
    data_bit = atoi(arguments[3]) - 8;
    terminal = atoi(arguments[4]);
    log_file = fopen(arguments[5], "w");
    shifted = memset(malloc(registers), 0xA7, registers); /* whatever they woke up with */
    outputs = memset(malloc(registers), 0xA7, registers);

    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    sketch.frequency = HZ;
    avr_load_firmware(avr, &sketch);
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = write_spdr;
    avr->io[AVR_DATA_TO_IO(SPSR)].r.c = read_spsr;
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), SCK), on_clock, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), RCLK), on_latch, NULL);
    avr_io_t *port = avr->io_port;
    while (strcmp(port->kind, "uart")) port = port->next;
    avr_uart_t *uart = (avr_uart_t *)port;
    uart->flags = 0; /* neither print nor sleep */
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, on_reply, NULL);

    for (struct pollfd inputs[] = {{terminal, POLLIN}, {STDIN_FILENO, POLLIN}}; poll(inputs, 2, -1) > 0;) {
        unsigned long long cycles;
        if (inputs[0].revents & POLLIN) {
            serve(uart);
        } else if (inputs[1].revents && scanf("%llu", &cycles) == 1) {
            run(cycles);
            fflush(log_file);
            printf("ran %llu %d %d\n", (unsigned long long)avr->cycle, lowest_stack, collisions);
            fflush(stdout);
        } else {
            break;
        }
    }
    return 0;
}
