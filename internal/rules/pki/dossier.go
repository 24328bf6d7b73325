package pki

import (
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A Dossier is everything logged about one issuer.
type Dossier struct {
	Issuer       formats.Issuer
	Certificates []*Certificate   // the CA certificates of this key
	Signers      []*Certificate   // other signers of CRLs or responses, and the chains to the anchors
	Anchors      []formats.Issuer // the keys that some of those signers count through
	CRLs         []*CRL
	Responses    []*Response

	// The rest is empty under rules 1.
	Spellings   []Name         // more spellings of its names, which responses hash
	Parents     []*Certificate // a certificate of each other key that has certified it
	Carried     []revset.Group // final revocations whose inputs are no longer held
	OwnCRLsOnly bool           // no other key of its name speaks for it
}

// A Pool is what earlier releases kept, and what was just supplied.
type Pool struct {
	Certificates []*Certificate
	CRLs         []*CRL
	Responses    []*Response

	// Kept holds the dossiers of the previous release. Their inputs join the
	// pool, whether or not they are repeated above.
	//
	// Leaves are not logged, so these dossiers are the only record that an
	// issuer has named another as its cRLIssuer. Without them an indirect CRL
	// counts only while such a leaf is in the pool.
	Kept []Dossier

	// OwnCRLsOnly has the issuers for which no other key of their name may speak.
	OwnCRLsOnly map[formats.Issuer]bool

	// Unseen, if set, reports whether an issuer's certificates may never be in a
	// pool. Any indirect CRL may then be meant for it, and only a client can tell.
	Unseen func(formats.Issuer) bool
}

// Gathered is a pool, sorted by issuer.
type Gathered struct {
	Dossiers []Dossier // in order of issuer

	// Issued holds each certificate of the pool, CAs too, under the issuer
	// whose name matches and whose key signed it.
	Issued map[formats.Issuer][]*Certificate

	Rejected []Rejection // inputs that count for no issuer, in order of digest
	Warnings []Warning

	Disputes map[formats.Issuer]revset.Disputes // none under rules 1; without their sources
}

// A Rejection says why an input does not count.
type Rejection struct {
	Input   formats.Digest   // of Raw
	Issuers []formats.Issuer // whom it claimed to be from, if known
	Code    formats.GapCode
	Err     error
}

// A Warning is a remark about an input that is in a dossier or in Issued. One
// warning stands for all of an issuer's inputs that it is true of.
type Warning struct {
	Input  formats.Digest // the first such input
	Issuer formats.Issuer
	Text   string // one line, safe for a terminal
}

// String returns the text.
func (w Warning) String() string { return w.Text }

// A Verdict is what a dossier proves at one time.
type Verdict struct {
	Issuer formats.Issuer

	// Revoked holds every serial that a valid input revokes, be it stale or
	// replaced, less the holds that were lifted. It is sorted by serial, then
	// name, and has each pair once.
	Revoked []Revocation

	// Tied holds the revocations that count only for some certificates, in the same
	// order. Under rules 1 they are in Revoked. A certificate may have several.
	Tied []Revocation

	// Borrowed is like Scopes, for the CRLs of the CA's other keys. Own has the
	// scopes, fresh or not, that go before those keys' word. Under rules 1 all
	// are in Scopes.
	Borrowed, Own []formats.Scope

	// Scopes are those with a fresh and complete CRL, sorted, without repeats.
	Scopes []formats.Scope

	// Vouched holds the certificates that are not revoked and whose newest
	// OCSP status is a fresh good. It is sorted by serial, then name.
	Vouched []Vouch

	// Gaps explain what Scopes and Vouched lack. They take nothing away from
	// either. They are sorted by code, then detail.
	Gaps []formats.Gap

	// Rejected holds the CRLs and responses that are not valid for the issuer,
	// and the Certificates that are not its own, in order of digest.
	Rejected []Rejection

	// AsOf is the oldest thisUpdate behind Scopes, else behind Vouched, else zero.
	AsOf time.Time
}

// A Revocation is the revocation or hold of one certificate.
//
// If several inputs list it, a revocation goes before a hold, then a current
// CRL before other inputs, then the newest. Within one input keyCompromise goes
// first, then the earliest date, then the lowest code.
type Revocation struct {
	_      [0]func() // == would compare the grounds' addresses
	Serial formats.Serial
	*Ground
	date int64
}

// NewRevocation returns the revocation of a carried entry.
func NewRevocation(g *Ground, e revset.Entry) Revocation {
	return Revocation{Serial: e.Serial, Ground: g, date: e.Date.Unix()}
}

// Final reports whether r is no mere hold.
func (r Revocation) Final() bool { return r.Reason != ReasonHold }

// Date returns the revocation date, which is zero if it is unreadable.
func (r Revocation) Date() time.Time { return time.Unix(r.date, 0).UTC() }

// A Ground is what many revocations have in common.
type Ground = revset.Ground

// A Vouch names a certificate that OCSP calls good.
type Vouch struct {
	Name   formats.Digest
	Serial formats.Serial
}

// History is what [Retain] needs to know of earlier releases.
type History struct {
	// Unexpired reports which of the serials, which are sorted, belong to
	// known certificates that have not expired. It is called at most once.
	// If it is nil, none does.
	Unexpired func(serials []formats.Serial) map[formats.Serial]bool

	// Replaced is the previous release's [Retained.Replaced].
	Replaced map[formats.Digest]time.Time

	// Expired is like Unexpired, for known certificates that have expired. Sealed
	// reports whether a sealed release has held an input, so that its final
	// revocations are carried. Rules 1 ask neither, and either may be nil.
	Expired func(serials []formats.Serial) map[formats.Serial]bool
	Sealed  func(input formats.Digest) bool
}

// Retained is what the next release must keep of a dossier.
type Retained struct {
	Dossier Dossier

	// Replaced says when each input that is, or was, kept only for its
	// revocations was first seen to be replaced or, for a response, stale. An
	// input whose grace is over keeps its entry for as long as it is offered,
	// so that a pack or a folder that still holds it does not renew the grace.
	Replaced map[formats.Digest]time.Time

	// Vanished holds the revocations, not holds, of known and unexpired
	// certificates that a replaced CRL lists and no current one does. After rules 1
	// it is empty, and they are among those carried.
	Vanished []Revocation

	// RolledBack holds, in order, the CRLs that a newer one of their scope
	// replaces. One that was only just supplied is a rollback.
	RolledBack []formats.Digest
}
