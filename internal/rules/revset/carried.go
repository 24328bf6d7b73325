package revset

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// Carried is what a release has of an issuer from its base, and not from its own
// inputs. It is stored in parts, each of this form:
//
//	limelite/carried/v1 LF
//	until     i64 seconds since the epoch
//	flags     u8: 1 has been covered by CRL
//	limits    list of limits
//	links     list of links
//	groups    list of:
//	  since, signed at     i64 each
//	  name, input          32 bytes each
//	  release              32 bytes, and its size as a u32
//	  reason               u8
//	  flags                u8: 1 OCSP
//	  tie
//	  signers              list of: parent (32), name (32), serial
//	  entries              list, in order, of: serial, date (i64)
//
// A serial is a u8 length and that many bytes. Only the first part has more than groups.
type Carried struct {
	// Until is when the issuer expires, if an earlier certificate of it outlives
	// those that the release has.
	Until time.Time

	WasByCRL bool    // so that no other coverage lets a revocation go
	Limits   []Limit // that the operator has since raised
	Links    []Link
	Groups   []Group
}

// A Group is final revocations with one ground.
type Group struct {
	*Ground
	Entries []Entry
}

// An Entry is one revocation.
type Entry struct {
	Serial formats.Serial
	Date   time.Time // zero if it was unreadable
}

// A Ground is what many revocations have in common. They share one, since a
// release has millions of them in memory.
type Ground struct {
	Name   formats.Digest // the issuer name that it was revoked under
	Reason uint8          // the RFC 5280 CRLReason
	Input  formats.Digest // the CRL or response that says so
	OCSP   bool
	Tie    Tie

	// Signers are the certificates that the input's authority rests on. If one is
	// revoked, what the input said may be a thief's word.
	Signers  []Signer
	SignedAt time.Time

	// If it is carried, Release is the last release that held the input, and Since
	// the time of the next.
	Release formats.Ref
	Since   time.Time
}

// Carried reports whether the release no longer holds the input.
func (g *Ground) Carried() bool { return !g.Release.IsZero() }

// A Signer names a certificate.
type Signer struct {
	Parent formats.Issuer
	Name   formats.Digest // of the parent
	Serial formats.Serial
}

// Parts encodes c, for a release at the given time. It returns none if c is empty.
//
// A group's part is the highest bit in which the hour of its Since differs from
// the release's. So there are few parts, and the large old ones seldom change.
func (c *Carried) Parts(at time.Time) (parts [][]byte) {
	if head := (Carried{Until: c.Until, WasByCRL: c.WasByCRL, Limits: c.Limits, Links: c.Links}); !head.Until.IsZero() || head.WasByCRL || len(head.Limits)+len(head.Links) > 0 {
		parts = append(parts, head.marshal(nil))
	}
	var ages [65][][]byte
	for _, g := range c.Groups {
		age := bits.Len64(uint64(g.Since.Unix()/3600 ^ at.Unix()/3600))
		ages[age] = append(ages[age], g.marshal())
	}
	for _, groups := range slices.Backward(ages[:]) {
		if len(groups) > 0 {
			slices.SortFunc(groups, bytes.Compare)
			parts = append(parts, new(Carried).marshal(groups))
		}
	}
	return parts
}

func (c *Carried) marshal(groups [][]byte) []byte {
	out := wire.AppendFlags(wire.AppendTime([]byte(envelope.Header("carried")), c.Until), c.WasByCRL)
	out = wire.AppendList(out, c.Limits, appendLimit)
	out = wire.AppendList(out, c.Links, appendLink)
	return wire.AppendList(out, groups, func(out, group []byte) []byte { return append(out, group...) })
}

func (g Group) marshal() []byte {
	out := wire.AppendTime(wire.AppendTime(nil, g.Since), g.SignedAt)
	out = wire.AppendHash(wire.AppendHash(out, g.Name), g.Input)
	out = binary.BigEndian.AppendUint32(wire.AppendHash(out, g.Release.Digest), uint32(g.Release.Size))
	out = appendTie(wire.AppendFlags(append(out, g.Reason), g.OCSP), g.Tie)
	out = wire.AppendList(out, g.Signers, func(out []byte, s Signer) []byte {
		return wire.AppendShort(wire.AppendHash(wire.AppendHash(out, s.Parent), s.Name), s.Serial)
	})
	return wire.AppendList(out, g.Entries, func(out []byte, e Entry) []byte {
		return wire.AppendTime(wire.AppendShort(out, e.Serial), e.Date)
	})
}

// ParseCarried decodes one part.
func ParseCarried(data []byte) (*Carried, error) {
	d := wire.NewDecoder(data, "carried")
	c := &Carried{Until: d.Time()}
	d.Flags(&c.WasByCRL)
	c.Limits = readLimits(d)
	c.Links = readLinks(d)
	c.Groups = wire.List(d, func() Group {
		g := &Ground{Since: d.Time(), SignedAt: d.Time(), Name: d.Hash(), Input: d.Hash()}
		g.Release = formats.Ref{Digest: d.Hash(), Size: int64(d.Uint(4))}
		d.Require(g.Carried(), "a group names no release")
		g.Reason = uint8(d.Uint(1))
		d.Flags(&g.OCSP)
		g.Tie = readTie(d)
		g.Signers = wire.List(d, func() Signer { return Signer{d.Hash(), d.Hash(), readSerial(d)} })
		return Group{g, wire.List(d, func() Entry { return Entry{readSerial(d), d.Time()} })}
	})
	return c, d.Close()
}

// Add joins another part to c.
func (c *Carried) Add(part *Carried) {
	if part.Until.After(c.Until) {
		c.Until = part.Until
	}
	c.WasByCRL = c.WasByCRL || part.WasByCRL
	c.Limits = append(c.Limits, part.Limits...)
	c.Links = append(c.Links, part.Links...)
	c.Groups = append(c.Groups, part.Groups...)
}
