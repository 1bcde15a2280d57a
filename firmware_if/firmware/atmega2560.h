/* Figures that the ATmega2560 port, its player and the emulator share. */
#ifndef ATMEGA2560_H
#define ATMEGA2560_H

#define CLOCK_HZ 16000000

/* A symbol lasts SYMBOL_CYCLES + turns * TURN_CYCLES + padding (atmega2560_player.S). */
#define SYMBOL_CYCLES 11
#define TURN_CYCLES 18

/* A player that wraps to this address, which no RAM has, ends instead. */
#define END_OF_PLAY_BIT 15

/* A real chip starts with 0 in GPIOR1; the emulator puts this there. The code is the same. */
#define EMULATOR_MARK 0xE5

#endif
