package formats

import (
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/internal/base/wire"
)

// Lifted holds, sorted for each issuer, the serials that the filters before a
// delta must not be asked about: the holds that the release lifts, and
// certificates that those filters claimed to cover but did not hold.
//
//	limelite/lifted/v1 LF
//	list, in order of issuer, of:
//	  issuer     32 bytes
//	  serials    list, in order, of: u8 length, that many bytes
type Lifted map[Issuer][]Serial

// Has reports whether a serial is lifted.
func (l Lifted) Has(issuer Issuer, serial Serial) bool {
	_, ok := slices.BinarySearch(l[issuer], serial)
	return ok
}

// Marshal encodes the serials.
func (l Lifted) Marshal() []byte {
	issuers := slices.SortedFunc(maps.Keys(l), Issuer.Compare)
	return wire.AppendList([]byte(header("lifted")), issuers, func(out []byte, issuer Issuer) []byte {
		return wire.AppendList(wire.AppendHash(out, issuer), l[issuer], wire.AppendShort)
	})
}

// ParseLifted decodes lifted serials.
func ParseLifted(data []byte) (Lifted, error) {
	d := wire.NewDecoder(data, "lifted")
	l := Lifted{}
	issuers := wire.List(d, func() Issuer {
		issuer := Issuer(d.Hash())
		l[issuer] = wire.List(d, func() Serial { return Serial(d.Short()) })
		d.Require(slices.IsSorted(l[issuer]), "serials are out of order")
		return issuer
	})
	d.Require(wire.Ascending(issuers, Issuer.Compare), "issuers are out of order")
	return l, d.Close()
}
