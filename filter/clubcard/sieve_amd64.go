//go:build !purego

package clubcard

import (
	"golang.org/x/sys/cpu"

	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// run returns the same as portable.
func (p *probe) run(path lanes.Path, passed *[scan.BatchSize]uint8, digests []lanes.Digest, rows []row) int {
	if path == lanes.Portable || !cpu.X86.HasAVX2 {
		return p.portable(passed, digests, rows)
	}
	// The assembly checks no bounds.
	_, _ = passed[:len(digests)], rows[(p.offset+p.m-1)/64+4]
	if path == lanes.AVX512 && cpu.X86.HasAVX512VPOPCNTDQ && cpu.X86.HasAVX512VBMI2 {
		return probeAVX512(p, passed, digests, rows)
	}
	// probeAVX2 has its parities in the order 0, 4, 1, 5, 2, 6, 3, 7.
	woven := *p
	woven.mask = 0
	for c := range sieveColumns {
		woven.mask |= p.mask >> c & 1 << (c%4*2 + c/4)
	}
	return probeAVX2(&woven, passed, digests, rows)
}

//go:noescape
func probeAVX2(p *probe, passed *[scan.BatchSize]uint8, digests []lanes.Digest, rows []row) int

//go:noescape
func probeAVX512(p *probe, passed *[scan.BatchSize]uint8, digests []lanes.Digest, rows []row) int
