//go:build !amd64 || purego

package lanes

import "github.com/limelite-pki/limelite/filter"

func (p Path) available() bool { return p == Portable }

func (p Path) sumKeys(_ []Digest, _ []byte, serials filter.Serials) (int, filter.Serials) {
	return 0, serials
}

func (p Path) hashGroup(*[width]Digest, *[width]message, int) {
	panic("lanes: this build has no " + p.String() + " path")
}

func hashOne(*Digest, *[64]byte) { panic("lanes: this build has no sha-ni path") }
