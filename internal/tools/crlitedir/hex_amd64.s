//go:build !purego

#include "textflag.h"

#define SPLAT(pair, y) \
	MOVL         $(pair), AX; \
	VMOVD        AX, X0;      \
	VPBROADCASTW X0, y

// DECODE reads 32 characters. It sets a bit of valid for each hex digit, and
// each 16-bit word of y to the byte that two of them spell.
#define DECODE(at, y, valid) \
	VMOVDQU    at(SI), y;   \
	VPOR       Y8, y, Y2;   \
	VPSUBB     Y9, y, y;    \ // the value, if it is a digit
	VPSUBB     Y10, Y2, Y2; \ // the value less 10, if it is a letter
	VPMINUB    Y11, y, Y3;  \
	VPMINUB    Y12, Y2, Y4; \
	VPCMPEQB   y, Y3, Y3;   \
	VPCMPEQB   Y2, Y4, Y4;  \
	VPOR       Y4, Y3, Y3;  \
	VPMOVMSKB  Y3, valid;   \
	VPADDB     Y13, Y2, Y2; \
	VPMINUB    Y2, y, y;    \
	VPMADDUBSW Y14, y, y

// func decodeAVX2(dst, text []byte) (written, read, lines int)
//
// It takes lines of 2 to 62 hex digits, even in number, that end in LF or CRLF,
// while 64 bytes of text remain. Each store may run up to 31 bytes past the
// serial, and stays in dst since a line is longer than what it decodes to.
TEXT ·decodeAVX2(SB), NOSPLIT, $0-72
	MOVQ dst_base+0(FP), DI
	MOVQ text_base+24(FP), SI
	MOVQ text_len+32(FP), R8
	LEAQ -64(SI)(R8*1), R8
	XORQ R9, R9
	MOVQ $2, CX
	MOVQ $0x5555555555555554, R10 // a bit for each number of digits, mod 64, to take
	SPLAT(0x2020, Y8)  // the bit of lower case
	SPLAT(0x3030, Y9)  // '0'
	SPLAT(0x6161, Y10) // 'a'
	SPLAT(0x0909, Y11)
	SPLAT(0x0505, Y12)
	SPLAT(0x0a0a, Y13)
	SPLAT(0x0110, Y14) // the weights of two digits

line:
	CMPQ SI, R8
	JGT  done
	DECODE(0, Y0, AX)
	DECODE(32, Y1, BX)

	// CX = the number of digits. The carry of the increment stops after them.
	SHLQ   $32, BX
	LEAQ   1(AX)(BX*1), AX
	TZCNTQ AX, AX

	// Lines are mostly as long as the last. Leaving CX alone then lets the CPU
	// start on the next line before it has measured this one.
	CMPQ AX, CX
	JEQ  measured
	MOVQ AX, CX
	BTQ  CX, R10
	JCC  done

measured:
	LEAQ 1(SI)(CX*1), DX
	CMPB -1(DX), $0x0a
	JEQ  store
	CMPW -1(DX), $0x0a0d
	JNE  done
	INCQ DX

store:
	MOVQ      CX, AX
	SHRQ      $1, AX
	MOVB      AX, (DI)
	VPACKUSWB Y1, Y0, Y0
	VPERMQ    $0xd8, Y0, Y0
	VMOVDQU   Y0, 1(DI)
	LEAQ      1(DI)(AX*1), DI
	MOVQ      DX, SI
	INCQ      R9
	JMP       line

done:
	SUBQ dst_base+0(FP), DI
	SUBQ text_base+24(FP), SI
	MOVQ DI, written+48(FP)
	MOVQ SI, read+56(FP)
	MOVQ R9, lines+64(FP)
	VZEROUPPER
	RET
