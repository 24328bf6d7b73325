//go:build !purego

#include "textflag.h"

// Each register holds one 32-bit word of sixteen messages: Z0-Z7 the state and
// Z16-Z31 the last sixteen words of the schedule. Z8-Z14 are scratch, and Z15
// is the byte swap.

// Truth tables for VPTERNLOGD.
#define XOR3     $0x96
#define CHOOSE   $0xca
#define MAJORITY $0xe8

// TRANSPOSE transposes the 4x4 words in each 128-bit quarter of a, b, c and d,
// and swaps their bytes.
#define TRANSPOSE(a, b, c, d) \
	VPUNPCKLDQ  b, a, Z8;    \
	VPUNPCKHDQ  b, a, Z9;    \
	VPUNPCKLDQ  d, c, Z10;   \
	VPUNPCKHDQ  d, c, Z11;   \
	VPUNPCKLQDQ Z10, Z8, a;  \
	VPUNPCKHQDQ Z10, Z8, b;  \
	VPUNPCKLQDQ Z11, Z9, c;  \
	VPUNPCKHQDQ Z11, Z9, d;  \
	VPSHUFB     Z15, a, a;   \
	VPSHUFB     Z15, b, b;   \
	VPSHUFB     Z15, c, c;   \
	VPSHUFB     Z15, d, d

// GATHER fills the quarters of w from every fourth message.
#define GATHER(at, w) \
	VBROADCASTI32X4 (at)(SI), w;             \
	VINSERTI32X4    $1, (at+512)(SI), w, w;  \
	VINSERTI32X4    $2, (at+1024)(SI), w, w; \
	VINSERTI32X4    $3, (at+1536)(SI), w, w

// LOAD reads four words of each message.
#define LOAD(at, a, b, c, d) \
	GATHER(at, a);     \
	GATHER(at+128, b); \
	GATHER(at+256, c); \
	GATHER(at+384, d); \
	TRANSPOSE(a, b, c, d)

// SCATTER writes the quarters of w to every fourth digest.
#define SCATTER(at, w) \
	VEXTRACTI32X4 $0, w, (at)(DI);     \
	VEXTRACTI32X4 $1, w, (at+128)(DI); \
	VEXTRACTI32X4 $2, w, (at+256)(DI); \
	VEXTRACTI32X4 $3, w, (at+384)(DI)

// STORE writes four words of each digest.
#define STORE(at, a, b, c, d) \
	TRANSPOSE(a, b, c, d); \
	SCATTER(at, a);        \
	SCATTER(at+32, b);     \
	SCATTER(at+64, c);     \
	SCATTER(at+96, d)

// SIGMA sets Z8 to the XOR of three rotations of x.
#define SIGMA(x, i, j, k) \
	VPRORD     $i, x, Z8;  \
	VPRORD     $j, x, Z9;  \
	VPRORD     $k, x, Z10; \
	VPTERNLOGD XOR3, Z10, Z9, Z8

// ROUND leaves the next e in d, and the next a in h. It sums into d first and
// takes d out again for h: one more addition, but one fewer to wait for.
#define ROUND(i, w, a, b, c, d, e, f, g, h) \
	VPADDD.BCST (4*i)(AX), w, Z11;   \
	VPADDD      Z11, h, Z12;         \
	VMOVDQA32   d, h;                \
	VPADDD      Z12, d, d;           \
	VMOVDQA32   e, Z11;              \
	VPTERNLOGD  CHOOSE, g, f, Z11;   \
	SIGMA(e, 6, 11, 25);             \
	VPADDD      Z11, d, d;           \
	VPADDD      Z8, d, d;            \
	VPSUBD      h, d, h;             \
	VMOVDQA32   c, Z11;              \
	VPTERNLOGD  MAJORITY, a, b, Z11; \
	SIGMA(a, 2, 13, 22);             \
	VPADDD      Z11, h, h;           \
	VPADDD      Z8, h, h

// MIX adds to w the XOR of two rotations and a shift of x.
#define MIX(w, x, i, j, k) \
	VPRORD     $i, x, Z12;          \
	VPRORD     $j, x, Z13;          \
	VPSRLD     $k, x, Z14;          \
	VPTERNLOGD XOR3, Z14, Z13, Z12; \
	VPADDD     Z12, w, w

// EXTEND replaces word t of the schedule by word t+16.
#define EXTEND(w, w1, w9, w14) \
	VPADDD w9, w, w;      \
	MIX(w, w1, 7, 18, 3); \
	MIX(w, w14, 17, 19, 10)

// KEEP stands in for EXTEND in the last rounds.
#define KEEP(w, w1, w9, w14)

#define SIXTEEN_ROUNDS(next) \
	ROUND(0, Z16, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7);  next(Z16, Z17, Z25, Z30); \
	ROUND(1, Z17, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6);  next(Z17, Z18, Z26, Z31); \
	ROUND(2, Z18, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5);  next(Z18, Z19, Z27, Z16); \
	ROUND(3, Z19, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4);  next(Z19, Z20, Z28, Z17); \
	ROUND(4, Z20, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3);  next(Z20, Z21, Z29, Z18); \
	ROUND(5, Z21, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2);  next(Z21, Z22, Z30, Z19); \
	ROUND(6, Z22, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1);  next(Z22, Z23, Z31, Z20); \
	ROUND(7, Z23, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0);  next(Z23, Z24, Z16, Z21); \
	ROUND(8, Z24, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7);  next(Z24, Z25, Z17, Z22); \
	ROUND(9, Z25, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6);  next(Z25, Z26, Z18, Z23); \
	ROUND(10, Z26, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5); next(Z26, Z27, Z19, Z24); \
	ROUND(11, Z27, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4); next(Z27, Z28, Z20, Z25); \
	ROUND(12, Z28, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3); next(Z28, Z29, Z21, Z26); \
	ROUND(13, Z29, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2); next(Z29, Z30, Z22, Z27); \
	ROUND(14, Z30, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1); next(Z30, Z31, Z23, Z28); \
	ROUND(15, Z31, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0); next(Z31, Z16, Z24, Z29)

#define EACH_STATE(do) \
	do(0, Z0); do(1, Z1); do(2, Z2); do(3, Z3); \
	do(4, Z4); do(5, Z5); do(6, Z6); do(7, Z7)

#define START(i, s) VPBROADCASTD ·initial+(4*i)(SB), s
#define SAVE(i, s)  VMOVDQU32 s, (64*i)(SP)
#define ADD(i, s)   VPADDD (64*i)(SP), s, s

// func hashSixteen(dst *[16]Digest, messages *[16]message, blocks int)
TEXT ·hashSixteen(SB), 0, $512-24
	MOVQ            dst+0(FP), DI
	MOVQ            messages+8(FP), SI
	MOVQ            blocks+16(FP), DX
	VBROADCASTI32X4 ·swap(SB), Z15
	EACH_STATE(START)

block:
	EACH_STATE(SAVE)
	LOAD(0, Z16, Z17, Z18, Z19)
	LOAD(16, Z20, Z21, Z22, Z23)
	LOAD(32, Z24, Z25, Z26, Z27)
	LOAD(48, Z28, Z29, Z30, Z31)
	LEAQ ·constants(SB), AX
	MOVQ $3, CX

rounds:
	SIXTEEN_ROUNDS(EXTEND)
	ADDQ $64, AX
	DECQ CX
	JNZ  rounds

	SIXTEEN_ROUNDS(KEEP)
	EACH_STATE(ADD)
	ADDQ $64, SI
	DECQ DX
	JNZ  block

	STORE(0, Z0, Z1, Z2, Z3)
	STORE(16, Z4, Z5, Z6, Z7)
	VZEROUPPER
	RET
