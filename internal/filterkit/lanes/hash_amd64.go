//go:build !purego

package lanes

import (
	"golang.org/x/sys/cpu"

	"github.com/limelite-pki/limelite/filter"
)

// hasSHANI is a fact about the CPU, which is slow to ask under a hypervisor.
// x/sys/cpu does not report it. AVX2 vouches for the CPUID leaf that does.
var hasSHANI = cpu.X86.HasAVX2 && cpuidSHA()

func (p Path) available() bool {
	switch p {
	case AVX512:
		return cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW
	case SHANI:
		return hasSHANI
	}
	return p == Portable
}

// hashGroup hashes the first blocks of each message.
func (p Path) hashGroup(dst *[width]Digest, messages *[width]message, blocks int) {
	if p == AVX512 {
		hashSixteen(dst, messages, blocks)
		return
	}
	for i := 0; i < width; i += 2 {
		hashTwo((*[2]Digest)(dst[i:]), (*[2]message)(messages[i:]), blocks)
	}
}

// sumKeys is a head start for Sum in the usual case: an issuer, and serials that
// fit in one block. It may stop anywhere.
func (p Path) sumKeys(dst []Digest, prefix []byte, serials filter.Serials) (n int, rest filter.Serials) {
	if p != AVX512 || len(prefix) != len(filter.Issuer{}) {
		return 0, serials
	}
	n, read := hashKeys(dst, (*[32]byte)(prefix), serials)
	return n, serials[read:]
}

func cpuidSHA() bool

// hashKeys hashes whole groups straight from serials, padding them in registers.
//
//go:noescape
func hashKeys(dst []Digest, prefix *[32]byte, serials []byte) (n, read int)

//go:noescape
func hashSixteen(dst *[16]Digest, messages *[16]message, blocks int)

//go:noescape
func hashTwo(dst *[2]Digest, messages *[2]message, blocks int)

//go:noescape
func hashOne(dst *Digest, block *[64]byte)
