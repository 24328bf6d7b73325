package formats

import (
	"maps"
	"slices"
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
	return appendList([]byte(header("lifted")), issuers, func(out []byte, issuer Issuer) []byte {
		return appendList(appendHash(out, issuer), l[issuer], func(out []byte, s Serial) []byte {
			return append(append(out, byte(len(s))), s...)
		})
	})
}

// ParseLifted decodes lifted serials.
func ParseLifted(data []byte) (Lifted, error) {
	d := newDecoder(data, "lifted")
	l := Lifted{}
	issuers := decodeList(d, func() Issuer {
		issuer := d.issuer()
		l[issuer] = decodeList(d, func() Serial { return Serial(d.take(d.uint(1))) })
		d.require(slices.IsSorted(l[issuer]), "serials are out of order")
		return issuer
	})
	d.require(ascending(issuers, Issuer.Compare), "issuers are out of order")
	return l, d.close()
}
