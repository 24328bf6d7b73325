package revset

import (
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// Disputes is the publisher's word on inputs that revoke and cannot be used. Their
// serials read unknown, unless they are revoked. Nobody has to trust it, since it
// can do no more than that.
//
//	limelite/disputes/v1 LF
//	list of:
//	  input, source    32 bytes each
//	  date             i64 seconds since the epoch
//	  flags            u8: 1 verified
//	  scope
//	  serials          list of: u8 length, that many bytes
type Disputes []Dispute

// A Dispute is the serials that one source has listed for one scope.
type Dispute struct {
	Input    formats.Digest // the latest such input
	Source   formats.Digest // of the path or URL that it came from
	Date     time.Time      // a usable input from then on ends the dispute
	Verified bool           // the CA signed it
	Scope    formats.Scope
	Serials  []formats.Serial
}

// Marshal encodes the disputes, or returns nil if there are none.
func (ds Disputes) Marshal() []byte {
	if len(ds) == 0 {
		return nil
	}
	return wire.AppendList([]byte(envelope.Header("disputes")), ds, func(out []byte, d Dispute) []byte {
		out = wire.AppendTime(wire.AppendHash(wire.AppendHash(out, d.Input), d.Source), d.Date)
		return wire.AppendList(appendScope(wire.AppendFlags(out, d.Verified), d.Scope), d.Serials, wire.AppendShort)
	})
}

// ParseDisputes decodes disputes.
func ParseDisputes(data []byte) (Disputes, error) {
	d := wire.NewDecoder(data, "disputes")
	ds := wire.List(d, func() Dispute {
		one := Dispute{Input: d.Hash(), Source: d.Hash(), Date: d.Time()}
		d.Flags(&one.Verified)
		one.Scope = readScope(d)
		one.Serials = wire.List(d, func() formats.Serial { return readSerial(d) })
		d.Require(len(one.Serials) > 0, "a dispute has no serial")
		return one
	})
	d.Require(len(ds) > 0, "there is no dispute")
	return ds, d.Close()
}
