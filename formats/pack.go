package formats

// A Pack is some of one issuer's OCSP responses, in DER.
//
//	limelite/ocsp/v1 LF
//	responses    list of bytes
type Pack [][]byte

// Marshal encodes the pack.
func (p Pack) Marshal() []byte { return appendList([]byte(header("ocsp")), p, appendBytes) }

// ParsePack decodes a pack. The result keeps data.
func ParsePack(data []byte) (Pack, error) {
	d := newDecoder(data, "ocsp")
	p := decodeList(d, d.bytes)
	return p, d.close()
}
