/* The port for the Arduino Mega 2560: switches on PORTA (pins 22 to 29), the host on USART0. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "atmega2560.h"
#include "board.h"
#include "wire.h"

/* Of 8192 bytes of RAM, this leaves 512 for buffers and the stack. */
#define CAPACITY 7680

/* The chip holds under three bytes, and one arrives every 320 cycles. The interrupt moves them
 * here, which is room for all that can arrive while the longest reply goes out. */
#define QUEUE_SIZE 64

/* 16 Bd: slow enough to check the wiring by eye. */
#define MAX_PERIOD 1000000

#define UART_DIVISOR (CLOCK_HZ / 16 / WIRE_BAUD)
_Static_assert(UART_DIVISOR * 16 * WIRE_BAUD == CLOCK_HZ, "the baud rate must be exact");
_Static_assert(MAX_PERIOD / TURN_CYCLES <= UINT16_MAX, "the player counts turns in 16 bits");

void player(const uint8_t *first, const uint8_t *end, const uint8_t *restart, uint16_t turns,
            uint8_t padding, const uint8_t *reply, const uint8_t *reply_end);

static uint8_t pattern[CAPACITY + 1];
static volatile uint8_t queue[QUEUE_SIZE], head, tail;

ISR(USART0_RX_vect)
{
    uint8_t byte = UDR0, next = (head + 1) % QUEUE_SIZE;
    if (next != tail) { /* else it is lost, and its frame fails the CRC */
        queue[head] = byte;
        head = next;
    }
}

uint8_t board_receive(void)
{
    cli();
    while (head == tail) {
        sei(); /* takes effect after the next instruction, so no byte slips in before the sleep */
        sleep_cpu();
        cli();
    }
    sei();
    uint8_t byte = queue[tail];
    tail = (tail + 1) % QUEUE_SIZE;
    return byte;
}

void board_send(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

void board_set(uint8_t state)
{
    PORTA = state;
}

void board_play(uint8_t *symbols, uint16_t length, uint32_t period, bool loop,
                const uint8_t *reply, uint8_t reply_size)
{
    const uint8_t *restart = symbols;
    if (!loop) {
        /* Played as one more symbol, the safe state gives the last one its exact length. */
        symbols[length++] = WIRE_SAFE_STATE;
        restart = (const uint8_t *)(1U << END_OF_PLAY_BIT);
    }
    period -= SYMBOL_CYCLES;
    UCSR0B &= ~_BV(RXCIE0); /* the only interrupt in use */
    tail = head;
    player(symbols, symbols + length, restart, period / TURN_CYCLES, period % TURN_CYCLES, reply,
           reply + reply_size);
    UCSR0B |= _BV(RXCIE0);
}

int main(void)
{
    PORTA = WIRE_SAFE_STATE; /* before the pins become outputs */
    DDRA = 0xFF;

    /* The bootloader ran first, so nothing is assumed to have its reset value. */
    MCUSR = 0;
    wdt_disable();
    PORTE |= _BV(PE0); /* an open RX line would pick up noise */
    UCSR0A = 0;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = UART_DIVISOR - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    sei();

    static struct board mega = {
        .name = "ATmega2560",
        .switches = 8,
        .pattern = pattern,
        .capacity = CAPACITY,
        .clock_hz = CLOCK_HZ,
        .min_period = SYMBOL_CYCLES + TURN_CYCLES,
        .max_period = MAX_PERIOD,
    };
    mega.emulated = GPIOR1 == EMULATOR_MARK;
    serve(&mega);
}
