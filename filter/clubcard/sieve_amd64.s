//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// The truth table of a ^ (b & c), for VPTERNLOGQ.
#define XOR_AND $0x78

// START sets BX to the probe's offset, plus the top word of the key at SI mod m.
// The probe is at R8, and m is in R11.
#define START \
	MOVQ    24(SI), BX;               \
	MOVQ    probe_reciprocal(R8), AX; \
	MULQ    BX;                       \
	IMULQ   R11, DX;                  \
	SUBQ    DX, BX;                   \
	MOVQ    BX, AX;                   \
	SUBQ    R11, AX;                  \
	CMOVQCC AX, BX;                   \
	ADDQ    probe_offset(R8), BX

// func probeAVX512(p *probe, passed *[batchSize]uint8, digests []lanes.Digest, rows []row) int
//
// Each lane works on one column. Z0-Z3 hold the words of a key, and Z4 its shift.
TEXT ·probeAVX512(SB), NOSPLIT, $0-72
	MOVQ         p+0(FP), R8
	MOVQ         passed+8(FP), DI
	MOVQ         digests_base+16(FP), SI
	MOVQ         digests_len+24(FP), R9
	MOVQ         rows_base+40(FP), R10
	MOVQ         probe_m(R8), R11
	MOVQ         probe_mask(R8), AX
	KMOVW        AX, K1
	MOVQ         $1, AX
	VPBROADCASTQ AX, Z8
	VMOVDQA64.Z  Z8, K1, Z9 // 1 in the lanes of the mask
	VPXORQ       Z10, Z10, Z10
	XORQ         R12, R12   // digests seen
	XORQ         R13, R13   // digests passed
	JMP          more

next:
	START

	// Z5, Z3, Z2, Z1, Z0 = key << (BX mod 64). A row is 64 bytes, so rounding
	// BX down gives the address of the first.
	VPBROADCASTQ BX, Z4
	ANDQ         $-64, BX
	VPORQ.BCST   (SI), Z8, Z0
	VPBROADCASTQ 8(SI), Z1
	VPBROADCASTQ 16(SI), Z2
	VPBROADCASTQ 24(SI), Z3
	VPXORQ       Z5, Z5, Z5
	VPSHLDVQ     Z4, Z3, Z5
	VPSHLDVQ     Z4, Z2, Z3
	VPSHLDVQ     Z4, Z1, Z2
	VPSHLDVQ     Z4, Z0, Z1
	VPSHLDVQ     Z4, Z10, Z0

	VPANDQ     (R10)(BX*1), Z0, Z0
	VPTERNLOGQ XOR_AND, 64(R10)(BX*1), Z1, Z0
	VPTERNLOGQ XOR_AND, 128(R10)(BX*1), Z2, Z0
	VPTERNLOGQ XOR_AND, 192(R10)(BX*1), Z3, Z0
	VPTERNLOGQ XOR_AND, 256(R10)(BX*1), Z5, Z0
	VPOPCNTQ   Z0, Z0
	VPTESTMQ   Z9, Z0, K2

	// Write the index in any case, and keep it if no column gave 1.
	KMOVW K2, AX
	MOVB  R12, (DI)(R13*1)
	CMPL  AX, $1
	ADCQ  $0, R13
	ADDQ  $32, SI
	INCQ  R12

more:
	CMPQ R12, R9
	JLT  next

	MOVQ R13, ret+64(FP)
	VZEROUPPER
	RET

// TERM adds to Y2 and Y3 the products of a row with one word of from.
#define TERM(row, word, from) \
	VPERMQ $(0x55*word), from, Y4;          \
	VPAND  (64*row)(R10)(BX*1), Y4, Y5;     \
	VPAND  (64*row+32)(R10)(BX*1), Y4, Y4;  \
	VPXOR  Y5, Y2, Y2;                      \
	VPXOR  Y4, Y3, Y3

#define FOLD(n) \
	VPSLLD $n, Y2, Y4; \
	VPXOR  Y4, Y2, Y2

// func probeAVX2(p *probe, passed *[batchSize]uint8, digests []lanes.Digest, rows []row) int
//
// Y2 has a lane for each of the first four columns, and Y3 for the others.
TEXT ·probeAVX2(SB), NOSPLIT, $0-72
	MOVQ         p+0(FP), R8
	MOVQ         passed+8(FP), DI
	MOVQ         digests_base+16(FP), SI
	MOVQ         digests_len+24(FP), R9
	MOVQ         rows_base+40(FP), R10
	MOVQ         probe_m(R8), R11
	MOVQ         $1, AX
	VMOVQ        AX, X8   // 1 in the first lane
	MOVQ         $64, AX
	VMOVQ        AX, X9
	VPBROADCASTQ X9, Y9
	VPXOR        Y10, Y10, Y10
	XORQ         R12, R12 // digests seen
	XORQ         R13, R13 // digests passed
	JMP          more

next:
	START

	// Y0 = the low four words of key << (BX mod 64), and Y1 begins with the fifth.
	MOVQ         BX, AX
	ANDQ         $63, AX
	ANDQ         $-64, BX
	VMOVQ        AX, X4
	VPBROADCASTQ X4, Y4
	VPSUBQ       Y4, Y9, Y5
	VPOR         (SI), Y8, Y0
	VPSRLVQ      Y5, Y0, Y1
	VPSLLVQ      Y4, Y0, Y0
	VPERMQ       $0x93, Y1, Y1
	VPBLENDD     $0x03, Y10, Y1, Y5
	VPOR         Y5, Y0, Y0

	VPXOR Y2, Y2, Y2
	VPXOR Y3, Y3, Y3
	TERM(0, 0, Y0)
	TERM(1, 1, Y0)
	TERM(2, 2, Y0)
	TERM(3, 3, Y0)
	TERM(4, 0, Y1)

	// Fold each column to 32 bits, weave them together, and fold those to their top bit.
	VPSRLQ    $32, Y2, Y4
	VPSLLQ    $32, Y3, Y5
	VPXOR     Y4, Y2, Y2
	VPXOR     Y5, Y3, Y3
	VPBLENDD  $0xaa, Y3, Y2, Y2
	FOLD(16)
	FOLD(8)
	FOLD(4)
	FOLD(2)
	FOLD(1)
	VMOVMSKPS Y2, AX

	ANDQ probe_mask(R8), AX
	MOVB R12, (DI)(R13*1)
	CMPL AX, $1
	ADCQ $0, R13
	ADDQ $32, SI
	INCQ R12

more:
	CMPQ R12, R9
	JLT  next

	MOVQ R13, ret+64(FP)
	VZEROUPPER
	RET
