package formats

import (
	"encoding/binary"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// Lists says which certificates a release covers, and what it knows of single
// certificates beyond the filters. It has a row for every issuer.
//
//	limelite/lists/v1 LF
//	logs    list, in order of ID, of: ID (32 bytes), low (u64), high (u64)
//	rows    list, in order of issuer, of:
//	  issuer      32 bytes
//	  declared    u64 seconds since the epoch, or 0
//	  flags       u8: 1 CT
//	  CT after    u64
//	  covered, vouched, spared, anchored    a List each
type Lists struct {
	Logs []filter.Interval
	Rows []IssuerLists
}

// IssuerLists is one issuer's part of the Lists.
type IssuerLists struct {
	Issuer   Issuer
	Declared time.Time // as in the manifest
	CT       bool      // an SCT within Logs covers a certificate,
	CTAfter  uint64    // if it is later than this

	Covered  List // in the universe
	Vouched  List // has a fresh OCSP response that says good
	Spared   List // its serial is revoked, but only under another name of the issuer
	Anchored List // revoked, or not, only by a signer that needs the issuer's anchors
}

// Find returns an issuer's row, or nil.
func (l *Lists) Find(issuer Issuer) *IssuerLists {
	return find(l.Rows, issuer, func(row *IssuerLists) Issuer { return row.Issuer })
}

// Issuers returns the issuers, in order.
func (l *Lists) Issuers() []Issuer {
	issuers := make([]Issuer, len(l.Rows))
	for i, row := range l.Rows {
		issuers[i] = row.Issuer
	}
	return issuers
}

// Marshal encodes the lists.
func (l *Lists) Marshal() []byte {
	out := wire.AppendList([]byte(header("lists")), l.Logs, func(out []byte, log filter.Interval) []byte {
		return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(wire.AppendHash(out, log.Log), log.Low), log.High)
	})
	return wire.AppendList(out, l.Rows, func(out []byte, row IssuerLists) []byte {
		out = binary.BigEndian.AppendUint64(wire.AppendHash(out, row.Issuer), uint64(max(0, row.Declared.Unix())))
		out = binary.BigEndian.AppendUint64(wire.AppendFlags(out, row.CT), row.CTAfter)
		for _, list := range []List{row.Covered, row.Vouched, row.Spared, row.Anchored} {
			out = appendFingerprints(out, list)
		}
		return out
	})
}

// ParseLists decodes lists. The result keeps data.
func ParseLists(data []byte) (*Lists, error) {
	d := wire.NewDecoder(data, "lists")
	l := new(Lists)
	l.Logs = wire.List(d, func() filter.Interval { return filter.Interval{Log: d.Hash(), Low: d.Uint(8), High: d.Uint(8)} })
	l.Rows = wire.List(d, func() IssuerLists {
		row := IssuerLists{Issuer: d.Hash()}
		if declared := d.Uint(8); declared != 0 {
			d.Require(declared < 1<<40, "a declaration is out of range")
			row.Declared = time.Unix(int64(declared), 0).UTC()
		}
		d.Flags(&row.CT)
		row.CTAfter = d.Uint(8)
		row.Covered, row.Vouched, row.Spared, row.Anchored = readFingerprints(d), readFingerprints(d), readFingerprints(d), readFingerprints(d)
		return row
	})
	d.Require(wire.Ascending(l.Logs, func(a, b filter.Interval) int { return Digest(a.Log).Compare(b.Log) }), "logs are out of order")
	d.Require(wire.Ascending(l.Issuers(), Issuer.Compare), "issuers are out of order")
	if err := d.Close(); err != nil {
		return nil, err
	}
	return l, nil
}
