package formats

import "github.com/limelite-pki/limelite/internal/base/wire"

// A Pack is some of one issuer's OCSP responses, in DER.
//
//	limelite/ocsp/v1 LF
//	responses    list of bytes
type Pack [][]byte

// Marshal encodes the pack.
func (p Pack) Marshal() []byte { return wire.AppendList([]byte(header("ocsp")), p, wire.AppendBytes) }

// ParsePack decodes a pack. The result keeps data.
func ParsePack(data []byte) (Pack, error) {
	d := wire.NewDecoder(data, "ocsp")
	p := wire.List(d, d.Bytes)
	return p, d.Close()
}
