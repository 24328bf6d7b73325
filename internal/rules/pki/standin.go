package pki

import (
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// StandIn returns a certificate that nobody has signed, for a CA with the given key
// and name, valid at all times and for all uses. It lets a caller who knows the key
// to be its own have the key's CRLs and responses judged. It must not be logged.
func StandIn(spki []byte, name Name) (*Certificate, error) {
	const (
		version3AndSerial = "\xa0\x03\x02\x01\x02\x02\x01\x01"
		ed25519           = "\x30\x05\x06\x03\x2b\x65\x70"
		isCA              = "\xa3\x10\x30\x0e\x30\x0c\x06\x03\x55\x1d\x13\x04\x05\x30\x03\x01\x01\xff"
	)
	var b cryptobyte.Builder
	b.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddBytes([]byte(version3AndSerial + ed25519))
			b.AddBytes(CommonName("the issuer of a stand-in"))
			b.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
				b.AddASN1GeneralizedTime(time.Unix(0, 0).UTC())
				b.AddASN1GeneralizedTime(time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC))
			})
			b.AddBytes(name)
			b.AddBytes(spki)
			b.AddBytes([]byte(isCA))
		})
		b.AddBytes([]byte(ed25519))
		b.AddASN1BitString(nil)
	})
	der, err := b.Bytes()
	if err != nil {
		return nil, err
	}
	return ParseCertificate(der)
}
