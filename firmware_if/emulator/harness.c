/* Runs the board's firmware in simavr, with its UART on a pty and its pins in a shared log.
 *
 *     harness FIRMWARE.hex PTY_FD LOG_FD CLOCK_HZ PARENT_PID
 *
 * A byte on standard input resets the chip. The end of that input ends the program.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_hex.h>

#include "atmega2560.h"
#include "wire.h"

enum { DDRA = 0x21, GPIOR1 = 0x4A, UCSR0A = 0xC0, UBRR0L = 0xC4, UBRR0H = 0xC5, U2X0 = 0x02 };

#define BYTE_CYCLES (10 * CLOCK_HZ / WIRE_BAUD) /* a start bit, 8 data bits and a stop bit */
#define UART_DEPTH 3                            /* two buffers and the shift register */
#define BAUD_TOLERANCE 0.02                     /* the data sheet's limit for a receiver */

/* The chip runs in slices, each once the wall clock has passed its end. */
#define BUSY_SLICE (CLOCK_HZ / 2000)
#define IDLE_SLICE (CLOCK_HZ / 250) /* fewer wake-ups while the firmware sleeps */
#define LINGER_CYCLES (CLOCK_HZ / 50) /* slices stay short this long after a byte, for the next */
#define MAX_LAG_S 0.005 /* time lost beyond this is not made up by running faster */

/* Read by pins.py. A write is its cycle << 8 | its state. */
struct pin_log {
    uint64_t cycle, writes, uart_overruns, resets;
    uint64_t ring[];
};

static struct pin_log *pin_log;
static uint64_t ring_size;
static avr_t *avr;
static avr_uart_t *uart;
static int pty;
static uint8_t from_host[4096], to_host[4096];
static size_t from_host_next, from_host_size, to_host_size;
static avr_cycle_count_t last_byte_cycle;

static void fail(const char *why)
{
    fprintf(stderr, "%s\n", why);
    exit(1);
}

static void publish(uint64_t *field, uint64_t value)
{
    __atomic_store_n(field, value, __ATOMIC_RELEASE);
}

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static void log_pins(uint8_t state)
{
    pin_log->ring[pin_log->writes % ring_size] = avr->cycle << 8 | state;
    publish(&pin_log->writes, pin_log->writes + 1);
}

static void on_port_write(avr_irq_t *irq, uint32_t value, void *unused)
{
    if (avr->data[DDRA]) /* pins that are inputs rest on their pull-down resistors */
        log_pins(value & avr->data[DDRA]);
}

/* A pty ignores baud rates, so the firmware's divisor is checked here. */
static int baud_is_right(void)
{
    int divisor = (avr->data[UBRR0H] << 8 | avr->data[UBRR0L]) + 1;
    double baud = (double)CLOCK_HZ / divisor / (avr->data[UCSR0A] & U2X0 ? 8 : 16);
    return fabs(baud / WIRE_BAUD - 1) < BAUD_TOLERANCE;
}

static void on_uart_output(avr_irq_t *irq, uint32_t byte, void *unused)
{
    last_byte_cycle = avr->cycle;
    if (baud_is_right() && to_host_size < sizeof to_host)
        to_host[to_host_size++] = byte;
}

/* The host's bytes arrive back to back, ready or not. simavr's own flow control (XON and XOFF
 * around a queue of 64) would hide the overruns that a real chip has. */
static avr_cycle_count_t start_bit(avr_t *chip, avr_cycle_count_t when, void *unused)
{
    uint8_t byte = from_host[from_host_next++];
    last_byte_cycle = when;
    uart->cycles_per_byte = BYTE_CYCLES; /* simavr counts a parity bit that is not there */
    if (((uart->input.write - uart->input.read) & (uart_fifo_fifo_size - 1)) >= UART_DEPTH)
        publish(&pin_log->uart_overruns, pin_log->uart_overruns + 1);
    else if (baud_is_right())
        avr_raise_irq(uart->io.irq + UART_IRQ_INPUT, byte);
    return from_host_next < from_host_size ? when + BYTE_CYCLES : 0;
}

static void read_host(void)
{
    if (from_host_next < from_host_size)
        return;
    ssize_t size = read(pty, from_host, sizeof from_host);
    if (size > 0) {
        from_host_next = 0;
        from_host_size = size;
        avr_cycle_timer_register(avr, BYTE_CYCLES, start_bit, NULL);
    }
}

static void write_host(void)
{
    /* As on a real line, what nobody reads is lost. */
    if (to_host_size && write(pty, to_host, to_host_size) < 0 && errno != EAGAIN)
        fail("the pty is gone");
    to_host_size = 0;
}

static avr_cycle_count_t end_slice(avr_t *chip, avr_cycle_count_t when, void *unused)
{
    return 0;
}

/* The timer ends a sleep at the end of the slice. */
static void run_slice(avr_cycle_count_t cycles)
{
    avr_cycle_count_t end = avr->cycle + cycles;
    avr_cycle_timer_register(avr, cycles, end_slice, NULL);
    while (avr->cycle < end) {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed)
            fail("the firmware crashed");
    }
}

static void power_up(void)
{
    uint32_t flags = 0; /* no console copy, and no usleep when the firmware polls */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr->data[GPIOR1] = EMULATOR_MARK;
    avr->run_cycle_limit = BUSY_SLICE; /* or avr_run returns after every instruction */
    from_host_next = from_host_size = 0;
}

static void reset(void)
{
    avr_cycle_count_t cycle = avr->cycle;
    avr_reset(avr);
    avr->cycle = cycle;
    avr->data[DDRA] = 0;
    log_pins(0);
    power_up();
    publish(&pin_log->resets, pin_log->resets + 1);
}

/* simavr's default would sleep in real time; the main loop keeps the pace instead. */
static void do_not_sleep(avr_t *chip, avr_cycle_count_t cycles) {}

static void build_chip(const char *hex_path)
{
    uint32_t size, start;
    uint8_t *code = read_ihex_file(hex_path, &size, &start);
    avr = avr_make_mcu_by_name("atmega2560");
    if (!code || !avr || avr_init(avr))
        fail("simavr cannot load the firmware into an atmega2560");
    avr->frequency = CLOCK_HZ;
    avr->sleep = do_not_sleep;
    avr_loadcode(avr, code, size, start);

    for (avr_io_t *io = avr->io_port; io; io = io->next)
        if (io->irq_ioctl_get == AVR_IOCTL_UART_GETIRQ('0'))
            uart = (avr_uart_t *)io;
    if (!uart)
        fail("simavr's atmega2560 has no UART 0");
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, on_uart_output, NULL);

    avr_irq_t *port = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('A'), IOPORT_IRQ_REG_PORT);
    port->flags &= ~IRQ_FLAG_FILTERED; /* or a repeated symbol would leave no trace */
    avr_irq_register_notify(port, on_port_write, NULL);
    power_up();
}

static void map_log(int fd)
{
    struct stat file;
    if (fstat(fd, &file))
        fail("the pin log is not open");
    pin_log = mmap(NULL, file.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (pin_log == MAP_FAILED)
        fail("cannot map the pin log");
    ring_size = (file.st_size - sizeof *pin_log) / sizeof *pin_log->ring;
}

/* Wait for the wall clock, and obey the parent meanwhile. */
static void wait_until(double due_s, pid_t parent)
{
    do {
        double left_s = fmax(due_s - now_s(), 0);
        struct timespec left = {left_s, fmod(left_s, 1) * 1e9};
        struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
        char byte;
        if (ppoll(&input, 1, &left, NULL) > 0) {
            if (read(STDIN_FILENO, &byte, 1) != 1)
                exit(0);
            reset();
        }
        if (getppid() != parent) /* it died, but a fork of it still holds the pipe open */
            exit(0);
    } while (now_s() < due_s);
}

int main(int argc, char **argv)
{
    if (argc != 6)
        fail("usage: harness FIRMWARE.hex PTY_FD LOG_FD CLOCK_HZ PARENT_PID");
    pty = atoi(argv[2]);
    fcntl(pty, F_SETFL, O_NONBLOCK);
    map_log(atoi(argv[3]));
    build_chip(argv[1]);
    double real_clock_hz = atof(argv[4]), due_s = now_s();
    pid_t parent = atoi(argv[5]);

    for (avr_cycle_count_t paid = 0;;) {
        int idle = avr->state == cpu_Sleeping && avr->cycle > last_byte_cycle + LINGER_CYCLES;
        avr_cycle_count_t slice = idle ? IDLE_SLICE : BUSY_SLICE;
        due_s = fmax(due_s, now_s() - MAX_LAG_S) + (avr->cycle + slice - paid) / real_clock_hz;
        paid = avr->cycle + slice;
        wait_until(due_s, parent);
        read_host();
        run_slice(slice);
        publish(&pin_log->cycle, avr->cycle); /* first, so that it is never older than a reply */
        write_host();
    }
}
