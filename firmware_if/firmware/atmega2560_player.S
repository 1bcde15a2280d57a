/* The cycle-counted player.
 *
 * No interrupt runs, and every path through the loop takes the same time, so each symbol lasts
 * exactly SYMBOL_CYCLES + turns * TURN_CYCLES + padding. Each turn of the delay also serves the
 * UART, which therefore cannot overrun however slow the symbols are.
 *
 * Numbers in the margin are the cycles used so far, in the symbol or in the turn.
 *
 * void player(first, end, restart, turns, padding, reply, reply_end)
 */
#include <avr/io.h>

#include "atmega2560.h"
#include "wire.h"

#define first r24
#define end_low r22
#define end_high r23
#define restart r20
#define turns r18
#define padding r16
#define reply r14
#define reply_end r12 /* the low byte is enough: a reply is under 256 bytes */

#define next r0
#define byte r17
#define halts_left r16
#define turns_left r24
/* X walks the pattern and Y the reply. Z points into the run of nops. */

    .text
    .global player
player:
    push r16
    push r17
    push YL
    push YH
    movw XL, first
    movw YL, reply_end
    ldi  ZL, pm_lo8(symbol)
    ldi  ZH, pm_hi8(symbol)
    sub  ZL, padding
    sbci ZH, 0
    ldi  halts_left, WIRE_HALT_RUN
    rjmp fetch

    .rept TURN_CYCLES - 1
    nop
    .endr
symbol:
    out  _SFR_IO_ADDR(PORTA), next  ; 1
    sbrc XH, END_OF_PLAY_BIT - 8    ; 3
    rjmp done
fetch:
    ld   next, X+                   ; 5
    cp   XL, end_low                ; 6
    cpc  XH, end_high               ; 7
    brne 1f                         ; 9 whether the pattern wraps or not
    movw XL, restart
1:  movw turns_left, turns          ; 10

turn:
    lds  byte, UCSR0A               ; 2
    sbrc byte, RXC0                 ; 4
    rjmp receive
    sbrs byte, UDRE0                ; 6
    rjmp busy
    cp   YL, reply_end              ; 7
    breq idle                       ; 8
    ld   byte, Y+                   ; 10
    sts  UDR0, byte                 ; 12
    rjmp served                     ; 14
busy:                               ; 7
    nop
    nop
idle:                               ; 9
    nop
    nop
    nop
    rjmp served                     ; 14
receive:                            ; 5
    lds  byte, UDR0                 ; 7
    movw YL, reply                  ; 8
    cpi  byte, WIRE_HALT_BYTE       ; 9
    breq 1f                         ; 11 either way
    ldi  halts_left, WIRE_HALT_RUN + 1
1:  dec  halts_left                 ; 12
    breq halt                       ; 13
    nop                             ; 14
served:
    sbiw turns_left, 1              ; 16
    brne turn                       ; 18, or 17 in the last turn
    ijmp                            ; which leaves the symbol 10 - 1 + 2 = 11

halt:
    ldi  byte, WIRE_SAFE_STATE
    out  _SFR_IO_ADDR(PORTA), byte
done:
    pop  YH
    pop  YL
    pop  r17
    pop  r16
    ret
