package cosign

import (
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

type status uint8

const (
	unstated status = iota
	valid
	revoked
)

// A record is what a CA knows of one of its certificates.
type record struct {
	serial      formats.Serial
	name        formats.Digest   // zero if not known
	certificate *pki.Certificate // or nil
	notBefore   time.Time        // zero if not known
	expiry      time.Time        // the earliest that it may be; zero if not known
	scopes      []formats.Scope  // of the CA's own CRL that lists it, if there is no certificate
	statement
}

func (r *record) expiredBy(t time.Time) bool { return !r.expiry.IsZero() && r.expiry.Before(t) }

// A statement is what the records say of a certificate's status.
type statement struct {
	status    status
	reason    uint8
	revokedAt time.Time      // zero if not known
	written   time.Time      // the date of the list or CRL that says so; zero if not known
	input     formats.Digest // the CRL or response that says so; zero for a list
}

func (s statement) final() bool { return s.status == revoked && s.reason != pki.ReasonHold }

// revokedBy returns a time by which the revocation was made. Its own date may be
// missing, or lie ahead.
func (s statement) revokedBy() time.Time {
	if s.revokedAt.IsZero() || !s.written.IsZero() && s.written.Before(s.revokedAt) {
		return s.written
	}
	return s.revokedAt
}

// A book is the records of one issuer that are checked in full.
type book struct {
	records []record
	oneName bool // the issuer has, so that a serial is of one certificate

	// The records of a serial are a chain, from latest[serial] through previous.
	// Both count from one. A serial that is wanted and has no record has a zero.
	latest   map[formats.Serial]int32
	previous []int32
}

// newBook returns a book with room for about so many records.
func newBook(size int, oneName bool) *book {
	size += size / 16
	return &book{make([]record, 0, size), oneName, make(map[formats.Serial]int32, size), make([]int32, 0, size)}
}

func (b *book) add(rec record) {
	b.records, b.previous = append(b.records, rec), append(b.previous, b.latest[rec.serial])
	b.latest[rec.serial] = int32(len(b.records))
}

// want marks a serial as one whose rows belong in b.
func (b *book) want(serial formats.Serial) { b.latest[serial] += 0 }

// wants reports whether the serial was marked, or has a record.
func (b *book) wants(serial formats.Serial) bool {
	_, ok := b.latest[serial]
	return ok
}

// standing returns the rows that no later row in b has overtaken.
func (b *book) standing(rows []record) []record {
	return slices.DeleteFunc(rows, func(row record) bool { return b.oneName && b.wants(row.serial) })
}

// has reports whether there is a record that may be of the given certificate.
func (b *book) has(name formats.Digest, serial formats.Serial) bool {
	for n := b.latest[serial]; n > 0; n = b.previous[n-1] {
		if own := b.records[n-1].name; own == name || own == (formats.Digest{}) {
			return true
		}
	}
	return false
}

// addSigned adds what the CA's own certificates, CRLs and responses say.
func (b *book) addSigned(set rules.Set, now time.Time, h *holdings) {
	d := h.signed
	// What only a replaced CRL lists, the CA no longer says. A publisher may never have seen it.
	currencies := pki.Currencies(set, now, d)
	own := new(derive.Issuer)
	own.Revoked = slices.DeleteFunc(h.revoked, func(r pki.Revocation) bool { return currencies[r.Input].Replaced() })
	dates, scopes := map[formats.Digest]time.Time{}, map[formats.Digest][]formats.Scope{}
	for _, crl := range d.CRLs {
		if !currencies[crl.Digest()].Replaced() {
			alone := d
			alone.CRLs, alone.Responses = []*pki.CRL{crl}, nil
			v := pki.Judge(set, crl.ThisUpdate, []pki.Dossier{alone})[0]
			dates[crl.Digest()] = crl.ThisUpdate
			scopes[crl.Digest()] = slices.Concat(v.Scopes, v.Borrowed)
		}
	}
	stated := func(r pki.Revocation) statement {
		return statement{revoked, r.Reason, r.Date(), dates[r.Input], r.Input}
	}

	for _, c := range h.certificates {
		rec := record{serial: c.Serial, name: c.Issuer.Digest(), certificate: c, notBefore: c.NotBefore, expiry: c.NotAfter}
		if r := revocationOf(own, rec.name, rec.serial); r != nil {
			rec.statement = stated(*r)
		}
		b.add(rec)
	}
	for _, r := range own.Revoked {
		if !b.has(r.Name, r.Serial) {
			b.add(record{serial: r.Serial, name: r.Name, scopes: scopes[r.Input], statement: stated(r)})
		}
	}
}

// forget takes back what only a CRL says that a logged one has replaced, unless it is
// final and the certificate is at hand.
func (b *book) forget(currencies map[formats.Digest]pki.Currency) {
	for i := range b.records {
		if r := &b.records[i]; currencies[r.input].Replaced() && (!r.final() || r.certificate == nil) {
			r.statement = statement{}
		}
	}
}

// addRow adds a row of a list. Under one name, it completes any record that
// there is of its serial.
func (b *book) addRow(row record) {
	n := b.latest[row.serial]
	if !b.oneName || n == 0 {
		b.add(row)
		return
	}
	for ; n > 0; n = b.previous[n-1] {
		b.records[n-1].complete(row)
	}
}

// complete fills in a record from a list's row. Where they differ, as index.txt
// and index.txt.old do, a final revocation goes first, and then the newer word.
func (r *record) complete(row record) {
	if r.expiry.IsZero() {
		r.expiry = row.expiry
	}
	if r.notBefore.IsZero() {
		r.notBefore = row.notBefore
	}
	switch {
	case row.status == unstated, r.final() && !row.final():
	case r.status == unstated, row.final() && !r.final(), row.written.After(r.written):
		r.statement = row.statement
	}
}

func listedRecord(e files.Entry, modified time.Time) record {
	rec := record{serial: e.Serial, expiry: e.NotAfter, statement: statement{reason: e.Reason, revokedAt: e.RevokedAt, written: modified}}
	if !e.NotAfter.IsZero() {
		rec.notBefore = e.NotBefore
	}
	if e.Approximate {
		rec.expiry = rec.expiry.Add(-files.MaxRounding)
	}
	switch e.Status {
	case files.Valid:
		rec.status = valid
	case files.Revoked:
		rec.status = revoked
	case files.Held:
		rec.status, rec.reason = revoked, pki.ReasonHold
	}
	return rec
}
