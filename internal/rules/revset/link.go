package revset

import (
	"cmp"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// A Link is a certificate that one key gave another, less all that its status
// does not depend on. It stands in the row of the key that was certified.
//
//	name, parent, parent's name    32 bytes each
//	serial                         u8 length, that many bytes
//	not before, not after          i64 seconds since the epoch, each
//	points, issuer's other names   bytes each
//	flags                          u8: 1 revoked, 2 doubted, 4 narrow
//	reason                         u8
//	parent's key                   bytes
type Link struct {
	Name       formats.Digest // the subject
	Parent     formats.Issuer
	ParentName formats.Digest
	Serial     formats.Serial

	NotBefore, NotAfter time.Time
	Points, AltNames    []byte // the values of cRLDistributionPoints and issuerAltName
	Narrow              bool   // it limits the length of the path, or the names, below it

	// Revoked is what the parent said last, and stays when the parent is removed.
	// Doubted is a revocation that needs an anchor, or that the parent's present
	// inputs neither repeat nor rule out.
	Revoked, Doubted bool
	Reason           uint8

	// ParentKey is the parent's SubjectPublicKeyInfo, if the link is revoked or
	// doubted. A client can then know the certificate without the parent's row.
	ParentKey []byte
}

// Compare orders links by the certificate that they stand for.
func (l Link) Compare(m Link) int {
	return cmp.Or(l.Name.Compare(m.Name), l.Parent.Compare(m.Parent), l.ParentName.Compare(m.ParentName),
		cmp.Compare(l.Serial, m.Serial), l.NotAfter.Compare(m.NotAfter))
}

func appendLink(out []byte, l Link) []byte {
	out = wire.AppendHash(wire.AppendHash(wire.AppendHash(out, l.Name), l.Parent), l.ParentName)
	out = wire.AppendShort(out, l.Serial)
	out = wire.AppendTime(wire.AppendTime(out, l.NotBefore), l.NotAfter)
	out = wire.AppendBytes(wire.AppendBytes(out, l.Points), l.AltNames)
	out = append(wire.AppendFlags(out, l.Revoked, l.Doubted, l.Narrow), l.Reason)
	return wire.AppendBytes(out, l.ParentKey)
}

func readLinks(d *wire.Decoder) []Link {
	return wire.List(d, func() Link {
		l := Link{
			Name: d.Hash(), Parent: d.Hash(), ParentName: d.Hash(), Serial: readSerial(d),
			NotBefore: d.Time(), NotAfter: d.Time(), Points: d.Bytes(), AltNames: d.Bytes(),
		}
		d.Flags(&l.Revoked, &l.Doubted, &l.Narrow)
		l.Reason = uint8(d.Uint(1))
		l.ParentKey = d.Bytes()
		return l
	})
}

func readSerial(d *wire.Decoder) formats.Serial {
	s := d.Short()
	d.Require(len(s) > 0, "a serial is empty")
	return formats.Serial(s)
}
