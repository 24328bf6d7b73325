package revset

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// A Table is a channel's sets. It has a row for every issuer, and one of links alone
// for each that is parked and has any.
//
//	limelite/sets/v1 LF
//	list, in order of issuer, of:
//	  issuer           32 bytes
//	  flags            u8: 1 coverage by CRL, 2 root
//	  limits           list of limits
//	  own, borrowed    a list of scopes each
//	  links            list of links
//	  sets             list of sets
type Table []Row

// A Row is one issuer's part of a Table.
type Row struct {
	Issuer formats.Issuer
	ByCRL  bool // every revocation is in Sets, and none in the filters
	Root   bool // it has a certificate that it signed itself

	Limits []Limit

	// Borrowed are the fresh scopes of the CA's other keys. They, and the sets of
	// those keys, speak of no certificate in Own: the scopes, fresh or not, for
	// which this key keeps a list.
	Own, Borrowed []formats.Scope

	Links []Link // its certificates from other keys
	Sets  []Set  // in order of tie
}

// A Limit is a longest lifetime. A revocation is forgotten once it has passed, so
// a certificate that lives longer cannot be good.
//
//	until       i64 seconds since the epoch
//	lifetime    u64 seconds
type Limit struct {
	Until    time.Time // binds certificates with a notBefore up to this; zero for all
	Lifetime time.Duration
}

// Exceeded returns a limit that a certificate does not keep to, or zero.
func Exceeded(limits []Limit, notBefore, notAfter time.Time) time.Duration {
	for _, l := range limits {
		if (l.Until.IsZero() || !notBefore.After(l.Until)) && notAfter.Sub(notBefore) > l.Lifetime {
			return l.Lifetime
		}
	}
	return 0
}

func appendLimit(out []byte, l Limit) []byte {
	return binary.BigEndian.AppendUint64(wire.AppendTime(out, l.Until), uint64(l.Lifetime/time.Second))
}

func readLimits(d *wire.Decoder) []Limit {
	return wire.List(d, func() Limit {
		until, seconds := d.Time(), d.Uint(8)
		d.Require(seconds > 0 && seconds < 1<<33, "a lifetime is out of range")
		return Limit{until, time.Duration(seconds) * time.Second}
	})
}

// Find returns an issuer's row, or nil.
func (t Table) Find(issuer formats.Issuer) *Row {
	i, ok := slices.BinarySearchFunc(t, issuer, func(row Row, target formats.Issuer) int { return row.Issuer.Compare(target) })
	if !ok {
		return nil
	}
	return &t[i]
}

// Equal reports whether two rows, which may be nil, say the same.
func (r *Row) Equal(other *Row) bool {
	if r == nil || other == nil {
		return r == other
	}
	return bytes.Equal(Table{*r}.Marshal(), Table{*other}.Marshal())
}

// Marshal encodes the table.
func (t Table) Marshal() []byte { return packed.marshal(t) }

// ParseTable decodes a table. The result keeps data.
func ParseTable(data []byte) (Table, error) { return packed.parse(data) }

func (c coding) marshal(t Table) []byte {
	return wire.AppendList([]byte(envelope.Header("sets")), t, func(out []byte, row Row) []byte {
		out = wire.AppendFlags(wire.AppendHash(out, row.Issuer), row.ByCRL, row.Root)
		out = wire.AppendList(out, row.Limits, appendLimit)
		out = wire.AppendList(out, row.Own, appendScope)
		out = wire.AppendList(out, row.Borrowed, appendScope)
		out = wire.AppendList(out, row.Links, appendLink)
		return wire.AppendList(out, row.Sets, c.appendSet)
	})
}

func (c coding) parse(data []byte) (Table, error) {
	d := wire.NewDecoder(data, "sets")
	t := wire.List(d, func() Row {
		row := Row{Issuer: d.Hash()}
		d.Flags(&row.ByCRL, &row.Root)
		row.Limits = readLimits(d)
		row.Own = readScopes(d)
		row.Borrowed = readScopes(d)
		row.Links = readLinks(d)
		row.Sets = wire.List(d, func() Set { return c.readSet(d) })
		return row
	})
	d.Require(wire.Ascending(t, func(a, b Row) int { return a.Issuer.Compare(b.Issuer) }), "issuers are out of order")
	if err := d.Close(); err != nil {
		return nil, err
	}
	return t, nil
}
