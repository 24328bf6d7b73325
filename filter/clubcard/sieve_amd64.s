//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// The truth table of a ^ (b & c), for VPTERNLOGQ.
#define XOR_AND $0x78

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
	// BX = offset + top word mod m.
	MOVQ    24(SI), BX
	MOVQ    probe_reciprocal(R8), AX
	MULQ    BX
	IMULQ   R11, DX
	SUBQ    DX, BX
	MOVQ    BX, AX
	SUBQ    R11, AX
	CMOVQCC AX, BX
	ADDQ    probe_offset(R8), BX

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
