//go:build !purego

#include "textflag.h"

// Each register holds one 32-bit word of sixteen messages: Z0-Z7 the state and
// Z16-Z31 the last sixteen words of the schedule. Z8-Z14 are scratch, and Z15
// is the byte swap.

// Truth tables for VPTERNLOGD.
#define XOR3      $0x96
#define CHOOSE    $0xca
#define MAJORITY  $0xe8
#define CLEAR_SET $0xba // a &^ b | c

// TRANSPOSE shuffles the bytes in each 128-bit quarter of a, b, c and d, and
// then transposes each quarter's 4x4 words.
#define TRANSPOSE(shuffle, a, b, c, d) \
	VPSHUFB     shuffle, a, a; \
	VPSHUFB     shuffle, b, b; \
	VPSHUFB     shuffle, c, c; \
	VPSHUFB     shuffle, d, d; \
	VPUNPCKLDQ  b, a, Z8;      \
	VPUNPCKHDQ  b, a, Z9;      \
	VPUNPCKLDQ  d, c, Z10;     \
	VPUNPCKHDQ  d, c, Z11;     \
	VPUNPCKLQDQ Z10, Z8, a;    \
	VPUNPCKHQDQ Z10, Z8, b;    \
	VPUNPCKLQDQ Z11, Z9, c;    \
	VPUNPCKHQDQ Z11, Z9, d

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
	TRANSPOSE(Z15, a, b, c, d)

// SCATTER writes the quarters of w to every fourth digest.
#define SCATTER(at, w) \
	VEXTRACTI32X4 $0, w, (at)(DI);     \
	VEXTRACTI32X4 $1, w, (at+128)(DI); \
	VEXTRACTI32X4 $2, w, (at+256)(DI); \
	VEXTRACTI32X4 $3, w, (at+384)(DI)

// STORE writes four words of each digest.
#define STORE(at, a, b, c, d) \
	TRANSPOSE(Z15, a, b, c, d); \
	SCATTER(at, a);             \
	SCATTER(at+32, b);          \
	SCATTER(at+64, c);          \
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

// KEEP stands in for EXTEND, and SKIP for ROUND, where there is nothing to do.
#define KEEP(w, w1, w9, w14)
#define SKIP(i, w, a, b, c, d, e, f, g, h)

#define FIRST_EIGHT(round, next) \
	round(0, Z16, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7); next(Z16, Z17, Z25, Z30); \
	round(1, Z17, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6); next(Z17, Z18, Z26, Z31); \
	round(2, Z18, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5); next(Z18, Z19, Z27, Z16); \
	round(3, Z19, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4); next(Z19, Z20, Z28, Z17); \
	round(4, Z20, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3); next(Z20, Z21, Z29, Z18); \
	round(5, Z21, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2); next(Z21, Z22, Z30, Z19); \
	round(6, Z22, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1); next(Z22, Z23, Z31, Z20); \
	round(7, Z23, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0); next(Z23, Z24, Z16, Z21)

#define SECOND_EIGHT(next) \
	ROUND(8, Z24, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7);  next(Z24, Z25, Z17, Z22); \
	ROUND(9, Z25, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6);  next(Z25, Z26, Z18, Z23); \
	ROUND(10, Z26, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5); next(Z26, Z27, Z19, Z24); \
	ROUND(11, Z27, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4); next(Z27, Z28, Z20, Z25); \
	ROUND(12, Z28, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3); next(Z28, Z29, Z21, Z26); \
	ROUND(13, Z29, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2); next(Z29, Z30, Z22, Z27); \
	ROUND(14, Z30, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1); next(Z30, Z31, Z23, Z28); \
	ROUND(15, Z31, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0); next(Z31, Z16, Z24, Z29)

// LATER_ROUNDS runs rounds 8 to 63. AX points at the constants, and moves on.
#define LATER_ROUNDS \
	MOVQ $3, CX;                \
	JMP  half;                  \
	sixteen:                    \
	FIRST_EIGHT(ROUND, EXTEND); \
	half:                       \
	SECOND_EIGHT(EXTEND);       \
	ADDQ $64, AX;               \
	DECQ CX;                    \
	JNZ  sixteen;               \
	FIRST_EIGHT(ROUND, KEEP);   \
	SECOND_EIGHT(KEEP)

#define EACH_STATE(do) \
	do(0, Z0); do(1, Z1); do(2, Z2); do(3, Z3); \
	do(4, Z4); do(5, Z5); do(6, Z6); do(7, Z7)

#define START(i, s)     VPBROADCASTD ·initial+(4*i)(SB), s
#define ADD_START(i, s) VPADDD.BCST ·initial+(4*i)(SB), s, s
#define SAVE(i, s)      VMOVDQU32 s, (64*i)(SP)
#define RESTORE(i, s)   VMOVDQU32 (64*i)(SP), s
#define ADD_SAVED(i, s) VPADDD (64*i)(SP), s, s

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
	FIRST_EIGHT(ROUND, EXTEND)
	LATER_ROUNDS
	EACH_STATE(ADD_SAVED)
	ADDQ $64, SI
	DECQ DX
	JNZ  block

	STORE(0, Z0, Z1, Z2, Z3)
	STORE(16, Z4, Z5, Z6, Z7)
	VZEROUPPER
	RET

// A byte shuffle that makes a word of a serial's length byte, and three of the
// twelve bytes after it.
DATA head<>+0(SB)/8, $0x0102030480808000
DATA head<>+8(SB)/8, $0x090a0b0c05060708
GLOBL head<>(SB), RODATA|NOPTR, $16

// SPREAD puts each word of the prefix in every lane of Z16-Z23.
#define SPREAD \
	VBROADCASTI32X4 (BX), Z19;       \
	VBROADCASTI32X4 16(BX), Z23;     \
	SPREAD_FOUR(Z16, Z17, Z18, Z19); \
	SPREAD_FOUR(Z20, Z21, Z22, Z23)

#define SPREAD_FOUR(a, b, c, d) \
	VPSHUFB Z15, d, d;   \
	VPSHUFD $0x00, d, a; \
	VPSHUFD $0x55, d, b; \
	VPSHUFD $0xaa, d, c; \
	VPSHUFD $0xff, d, d

// TAKE puts the 13 bytes from the length at SI in a quarter of first, and the 16
// after those in the same quarter of second. It gives up on a serial that is
// too long, or too near the end.
#define TAKE(quarter, first, second) \
	CMPQ         SI, R8;                           \
	JGT          done;                             \
	MOVBLZX      (SI), AX;                         \
	CMPL         AX, $23;                          \
	JHI          done;                             \
	VINSERTI32X4 $quarter, (SI), first, first;     \
	VINSERTI32X4 $quarter, 13(SI), second, second; \
	LEAQ         1(SI)(AX*1), SI

#define TAKE_FOUR(quarter) \
	TAKE(quarter, Z31, Z27); \
	TAKE(quarter, Z24, Z28); \
	TAKE(quarter, Z25, Z29); \
	TAKE(quarter, Z26, Z30)

#define SPLAT(value, z) \
	MOVL         $value, AX; \
	VPBROADCASTD AX, z

// PAD ends the serials in w, of which Z8 bits remain. A shift by a negative
// count, or by 32 or more, gives 0. Z30 is 0, Z12 is 32, Z13 is all ones, and
// Z14 is the top bit.
#define PAD(w) \
	VPMAXSD    Z30, Z8, Z9;           \
	VPSRLVD    Z9, Z13, Z9;           \
	VPSRLVD    Z8, Z14, Z10;          \
	VPTERNLOGD CLEAR_SET, Z10, Z9, w; \
	VPSUBD     Z12, Z8, Z8

// func hashKeys(dst []Digest, prefix *[32]byte, serials []byte) (n, read int)
TEXT ·hashKeys(SB), 0, $512-72
	MOVQ            dst_base+0(FP), DI
	MOVQ            dst_len+8(FP), DX
	MOVQ            prefix+24(FP), BX
	MOVQ            serials_base+32(FP), SI
	MOVQ            serials_len+40(FP), R8
	LEAQ            -29(SI)(R8*1), R8 // the last place that TAKE may read from
	MOVQ            SI, R9            // the first serial that is not hashed
	VBROADCASTI32X4 ·swap(SB), Z15

	// The first eight rounds see only the prefix.
	EACH_STATE(START)
	SPREAD
	LEAQ ·constants(SB), AX
	FIRST_EIGHT(ROUND, KEEP)
	EACH_STATE(SAVE)

group:
	CMPQ DX, $16
	JLT  done
	TAKE_FOUR(0)
	TAKE_FOUR(1)
	TAKE_FOUR(2)
	TAKE_FOUR(3)

	// Z24-Z29 become the serials, and Z31 their lengths.
	VBROADCASTI32X4 head<>(SB), Z12
	TRANSPOSE(Z12, Z31, Z24, Z25, Z26)
	TRANSPOSE(Z15, Z27, Z28, Z29, Z30)

	SPLAT(32, Z12)
	SPLAT(0xffffffff, Z13)
	SPLAT(0x80000000, Z14)
	VPXORD Z30, Z30, Z30
	VPSLLD $3, Z31, Z8
	VPADDD Z12, Z31, Z31
	VPSLLD $3, Z31, Z31
	PAD(Z24); PAD(Z25); PAD(Z26); PAD(Z27); PAD(Z28); PAD(Z29)

	SPREAD
	EACH_STATE(RESTORE)
	LEAQ ·constants(SB), AX
	FIRST_EIGHT(SKIP, EXTEND)
	LATER_ROUNDS
	EACH_STATE(ADD_START)
	STORE(0, Z0, Z1, Z2, Z3)
	STORE(16, Z4, Z5, Z6, Z7)

	MOVQ SI, R9
	ADDQ $512, DI
	SUBQ $16, DX
	JMP  group

done:
	MOVQ dst_len+8(FP), AX
	SUBQ DX, AX
	MOVQ AX, n+56(FP)
	SUBQ serials_base+32(FP), R9
	MOVQ R9, read+64(FP)
	VZEROUPPER
	RET
