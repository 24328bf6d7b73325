//go:build !purego

#include "textflag.h"

#define WORDS(name, at, a, b, c, d) \
	DATA name+(at+0)(SB)/4, $a; \
	DATA name+(at+4)(SB)/4, $b; \
	DATA name+(at+8)(SB)/4, $c; \
	DATA name+(at+12)(SB)/4, $d

// The round constants of FIPS 180-4, section 4.2.2.
WORDS(·constants, 0, 0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5)
WORDS(·constants, 16, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5)
WORDS(·constants, 32, 0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3)
WORDS(·constants, 48, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174)
WORDS(·constants, 64, 0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc)
WORDS(·constants, 80, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da)
WORDS(·constants, 96, 0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7)
WORDS(·constants, 112, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967)
WORDS(·constants, 128, 0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13)
WORDS(·constants, 144, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85)
WORDS(·constants, 160, 0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3)
WORDS(·constants, 176, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070)
WORDS(·constants, 192, 0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5)
WORDS(·constants, 208, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3)
WORDS(·constants, 224, 0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208)
WORDS(·constants, 240, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2)
GLOBL ·constants(SB), RODATA|NOPTR, $256

// The initial state of section 5.3.3.
WORDS(·initial, 0, 0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a)
WORDS(·initial, 16, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19)
GLOBL ·initial(SB), RODATA|NOPTR, $32

// A byte shuffle that reverses each 32-bit word.
WORDS(·swap, 0, 0x00010203, 0x04050607, 0x08090a0b, 0x0c0d0e0f)
GLOBL ·swap(SB), RODATA|NOPTR, $16
