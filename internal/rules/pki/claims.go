package pki

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/radix"
)

// A word is what one input says of one certificate.
type word uint8

const (
	saysUnknown word = iota // OCSP's unknown, or anything that cannot be understood
	saysGood                // OCSP's good, or removeFromCRL
	saysHeld
	saysRevoked
)

func wordFor(reason uint8) word {
	switch reason {
	case ReasonHold:
		return saysHeld
	case reasonRemove:
		return saysGood
	}
	return saysRevoked
}

// A claim is one CRL entry or OCSP status.
type claim struct {
	prefix uint64         // the start of serial, so that sorting seldom leaves the slice
	serial formats.Serial // a copy, made while the CRL is read in order
	from   *source
	date   int64 // of the revocation, in Unix seconds
	says   word
	reason uint8
}

func newClaim(from *source, serial []byte, says word, reason uint8, date time.Time) claim {
	return claim{radix.Head(serial), formats.Serial(serial), from, date.Unix(), says, reason}
}

func (l *ledger) revocation(c *claim) Revocation {
	s := c.from
	i := slices.IndexFunc(s.grounds, func(g *Ground) bool { return g.Reason == c.reason })
	if i < 0 {
		i, s.grounds = len(s.grounds), append(s.grounds, l.ground(s, c.reason))
	}
	return Revocation{Serial: c.serial, Ground: s.grounds[i], date: c.date}
}

// compareClaims orders claims by serial, then source, then precedence.
func compareClaims(a, b claim) int {
	if a.prefix != b.prefix {
		return cmp.Compare(a.prefix, b.prefix)
	}
	if c := cmp.Compare(a.serial, b.serial); c != 0 {
		return c
	}
	if a.from != b.from {
		return cmp.Compare(a.from.rank, b.from.rank)
	}
	// One CRL repeats a serial. Some CAs list its whole history that way.
	if a.says == saysRevoked || b.says == saysRevoked {
		return cmp.Or(cmp.Compare(b.says, a.says),
			compareBools(b.reason == ReasonKeyCompromise, a.reason == ReasonKeyCompromise),
			cmp.Compare(a.date, b.date), cmp.Compare(a.reason, b.reason))
	}
	return cmp.Or(cmp.Compare(b.date, a.date), cmp.Compare(b.says, a.says))
}

// claims returns, in order, the one claim of each source about each serial,
// less those that cannot matter. If wanted is not nil, it picks the serials.
func (l *ledger) claims(wanted func(serial []byte) bool) []claim {
	var claims []claim
	if wanted == nil {
		wanted = func([]byte) bool { return true }
		claims = make([]claim, 0, len(l.sources)+l.size())
	}
	for _, s := range l.sources {
		if st := s.status; st != nil && wanted(st.serial) {
			claims = append(claims, newClaim(s, st.serial, st.says, st.reason, st.revokedAt))
		}
	}
	for _, se := range l.series {
		claims = se.appendClaims(claims, wanted)
	}
	radix.Sort(claims, func(c *claim) uint64 { return c.prefix }, compareClaims)
	return slices.CompactFunc(claims, func(a, b claim) bool { return a.from == b.from && a.sameSerial(&b) })
}

// appendClaims adds the claims of the series. It leaves out what a replaced CRL
// says of a serial that a current or a newer one revokes for good, since nothing
// outweighs that. So a week of CRLs makes hardly more claims than one.
func (se *series) appendClaims(claims []claim, wanted func(serial []byte) bool) []claim {
	noted := len(claims)
	var final map[formats.Serial]struct{}
	add := func(s *source) {
		for e := range s.crl.entries(s.scope.Name) {
			if _, settled := final[formats.Serial(e.serial)]; !settled && wanted(e.serial) {
				claims = append(claims, e.claim(s))
			}
		}
	}
	for _, s := range se.crls {
		if s.current() {
			add(s)
		}
	}
	for _, s := range se.crls {
		if s.current() || s.crl.defect != "" {
			continue
		}
		if final == nil {
			final = make(map[formats.Serial]struct{}, len(claims)-noted)
		}
		for ; noted < len(claims); noted++ {
			if c := &claims[noted]; c.says == saysRevoked {
				final[c.serial] = struct{}{}
			}
		}
		add(s)
	}
	return claims
}

func (e *entry) claim(from *source) claim {
	if from.crl.defect != "" {
		return newClaim(from, e.serial, saysUnknown, 0, time.Time{})
	}
	date, _ := parseTime(e.dateTag, e.date) // an entry with a bad date still revokes
	says := wordFor(e.reason)
	if says == saysHeld && date.IsZero() {
		date = from.thisUpdate
	}
	return newClaim(from, e.serial, says, e.reason, date)
}

func (c *claim) sameSerial(d *claim) bool {
	return c.prefix == d.prefix && c.serial == d.serial
}

// size guesses how many serials the CRLs list, to size a slice. It skips another
// issuer's indirect CRL, few of whose entries may be ours.
func (l *ledger) size() int {
	var current, replaced int
	for _, s := range l.sources {
		switch {
		case s.crl == nil || s.scope.CRLIssuer != formats.Digest{}:
		case s.current():
			current += s.crl.count
		default:
			replaced += s.crl.count
		}
	}
	return current + min(replaced, current/4)
}

func countRevoking(claims []claim) (n int) {
	for i := range claims {
		if claims[i].says == saysRevoked || claims[i].says == saysHeld {
			n++
		}
	}
	return n
}

// records yields what the claims say of each certificate, by serial and then
// name. Where some are tied, each part has a record. It reuses the record.
func records(claims []claim) iter.Seq[*record] {
	return func(yield func(*record) bool) {
		var r record
		for rest := claims; len(rest) > 0; {
			n := 1
			for n < len(rest) && rest[n].sameSerial(&rest[0]) && rest[n].from.scope.Name == rest[0].from.scope.Name {
				n++
			}
			if slices.ContainsFunc(rest[:n], func(c claim) bool { return c.from.tie.Scope != nil }) {
				if !r.resolveParts(rest[:n], yield) {
					return
				}
			} else if r.resolve(rest[:n]); !yield(&r) {
				return
			}
			rest = rest[n:]
		}
	}
}
