//go:build !purego

#include "textflag.h"

// A message takes six registers: its state, as the words ABEF and CDGH from
// high to low, and the last sixteen words of its schedule. The first message
// has X1-X6 and the second X7-X12. X0 and X13 are scratch, and X14 is the byte
// swap.

#define START(abef, cdgh) \
	MOVOU      ·initial+0(SB), X0;    \
	MOVOU      ·initial+16(SB), abef; \
	MOVO       abef, cdgh;            \
	SHUFPS     $0x11, X0, abef;       \
	SHUFPS     $0xbb, X0, cdgh

#define LOAD(at, a, b, c, d) \
	MOVOU (at+0)(SI), a;  PSHUFB X14, a; \
	MOVOU (at+16)(SI), b; PSHUFB X14, b; \
	MOVOU (at+32)(SI), c; PSHUFB X14, c; \
	MOVOU (at+48)(SI), d; PSHUFB X14, d

#define SAVE(at, abef, cdgh) \
	MOVOU abef, (at)(SP); \
	MOVOU cdgh, (at+16)(SP)

#define ADD(at, abef, cdgh) \
	MOVOU (at)(SP), X0;    PADDL X0, abef; \
	MOVOU (at+16)(SP), X0; PADDL X0, cdgh

#define STORE(at, abef, cdgh) \
	MOVO   abef, X0;          \
	SHUFPS $0xbb, cdgh, X0;   \
	SHUFPS $0x11, cdgh, abef; \
	PSHUFB X14, X0;           \
	PSHUFB X14, abef;         \
	MOVOU  X0, (at)(DI);      \
	MOVOU  abef, (at+16)(DI)

#define FOUR_ROUNDS(i, w, abef, cdgh) \
	MOVOU       (16*i)(AX), X0; \
	PADDL       w, X0;          \
	SHA256RNDS2 X0, abef, cdgh; \
	PSHUFD      $0x0e, X0, X0;  \
	SHA256RNDS2 X0, cdgh, abef

// EXTEND replaces a, the oldest four words of the schedule, by the next four.
#define EXTEND(a, b, c, d) \
	SHA256MSG1 b, a;       \
	MOVO       d, X13;     \
	PALIGNR    $4, c, X13; \
	PADDL      X13, a;     \
	SHA256MSG2 d, a

// KEEP stands in for EXTEND in the last rounds.
#define KEEP(a, b, c, d)

#define ROUNDS_OF_ONE(next) \
	FOUR_ROUNDS(0, X3, X1, X2); next(X3, X4, X5, X6); \
	FOUR_ROUNDS(1, X4, X1, X2); next(X4, X5, X6, X3); \
	FOUR_ROUNDS(2, X5, X1, X2); next(X5, X6, X3, X4); \
	FOUR_ROUNDS(3, X6, X1, X2); next(X6, X3, X4, X5)

#define ROUNDS_OF_TWO(next) \
	FOUR_ROUNDS(0, X3, X1, X2);  next(X3, X4, X5, X6);    \
	FOUR_ROUNDS(0, X9, X7, X8);  next(X9, X10, X11, X12); \
	FOUR_ROUNDS(1, X4, X1, X2);  next(X4, X5, X6, X3);    \
	FOUR_ROUNDS(1, X10, X7, X8); next(X10, X11, X12, X9); \
	FOUR_ROUNDS(2, X5, X1, X2);  next(X5, X6, X3, X4);    \
	FOUR_ROUNDS(2, X11, X7, X8); next(X11, X12, X9, X10); \
	FOUR_ROUNDS(3, X6, X1, X2);  next(X6, X3, X4, X5);    \
	FOUR_ROUNDS(3, X12, X7, X8); next(X12, X9, X10, X11)

// COMPRESS runs all 64 rounds, sixteen at a time.
#define COMPRESS(rounds) \
	LEAQ ·constants(SB), AX;      \
	rounds(EXTEND); ADDQ $64, AX; \
	rounds(EXTEND); ADDQ $64, AX; \
	rounds(EXTEND); ADDQ $64, AX; \
	rounds(KEEP)

// func hashOne(dst *Digest, block *[64]byte)
TEXT ·hashOne(SB), NOSPLIT, $32-16
	MOVQ  dst+0(FP), DI
	MOVQ  block+8(FP), SI
	MOVOU ·swap(SB), X14
	START(X1, X2)
	SAVE(0, X1, X2)
	LOAD(0, X3, X4, X5, X6)
	COMPRESS(ROUNDS_OF_ONE)
	ADD(0, X1, X2)
	STORE(0, X1, X2)
	RET

// func hashTwo(dst *[2]Digest, messages *[2]message, blocks int)
TEXT ·hashTwo(SB), NOSPLIT, $64-24
	MOVQ  dst+0(FP), DI
	MOVQ  messages+8(FP), SI
	MOVQ  blocks+16(FP), DX
	MOVOU ·swap(SB), X14
	START(X1, X2)
	START(X7, X8)

block:
	SAVE(0, X1, X2)
	SAVE(32, X7, X8)
	LOAD(0, X3, X4, X5, X6)
	LOAD(128, X9, X10, X11, X12)
	COMPRESS(ROUNDS_OF_TWO)
	ADD(0, X1, X2)
	ADD(32, X7, X8)
	ADDQ $64, SI
	DECQ DX
	JNZ  block

	STORE(0, X1, X2)
	STORE(32, X7, X8)
	RET

// func cpuidSHA() bool
TEXT ·cpuidSHA(SB), NOSPLIT, $0-1
	MOVL  $7, AX
	XORL  CX, CX
	CPUID
	BTL   $29, BX
	SETCS ret+0(FP)
	RET
