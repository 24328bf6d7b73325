package client

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// A Status is what a release says of a certificate.
type Status string

// The statuses.
const (
	Good    Status = "good"
	Revoked Status = "revoked"
	Unknown Status = "unknown"
)

// A Reason is why a status is Unknown. Later versions may add reasons.
type Reason string

// The reasons.
const (
	ReasonUnknownIssuer = Reason(view.UnknownIssuer) // the release lacks the key that signed the certificate
	ReasonExpired       = Reason(view.Expired)       // an expired certificate is in no filter
	ReasonNotCovered    = Reason(view.NotCovered)    // the publisher does not know the certificate
	ReasonMissingAnchor = Reason(view.MissingAnchor) // its CRL's signer chains to no anchor of the policy
	ReasonNotSignedByCA = Reason(view.NotSignedByCA) // the policy demands its CA's signature
	ReasonStale         = Reason(view.Stale)         // the release is older than the policy allows
	ReasonGap           = Reason(view.Gap)           // no fresh CRL or OCSP response speaks of it
	ReasonDisputed      = Reason(view.Disputed)      // an input revokes it, and cannot be relied on
	ReasonCAInDoubt     = Reason(view.CAInDoubt)     // a CA above it may be revoked; always firm
	ReasonNoChain       = Reason(view.NoChain)       // the policy demands a checked path to an anchor; always firm
)

// An Answer is the result of a check.
type Answer struct {
	Status Status `json:"status"`
	Reason Reason `json:"reason,omitempty"`
	Detail string `json:"detail"` // one printable line, for people

	Issuer formats.Issuer `json:"issuer,omitzero"` // zero if it is not known
	Serial formats.Serial `json:"serial"`

	Release       uint64    `json:"release"`
	OldestRelease uint64    `json:"oldest_release"` // whose bytes the answer rests on
	AsOf          time.Time `json:"as_of"`
	Channel       string    `json:"channel"`

	// SignedByCA names the certificate's own CA, as the policy does, if that CA
	// signed every release whose bytes the answer rests on.
	SignedByCA string `json:"signed_by_ca,omitempty"`

	// Firm marks an unknown answer that must not be let pass, whatever its reason:
	// the certificate or a CA above it may well be revoked, or the policy is not met.
	Firm bool `json:"firm,omitempty"`

	// Unchecked names each CA of the chain that could not be checked, or says that
	// the chain was not. It is one printable line, and empty if all were.
	Unchecked string `json:"unchecked,omitempty"`
}

// Check answers for the first certificate of chain at the time now. The answer
// is also Revoked if a CA of the chain that leads to it is revoked.
//
// A chain that is not whole is completed from the release. It is then Revoked if
// every path to an anchor of the policy is. With no such path, any revoked
// certificate of a key above it makes the answer a firm Unknown.
//
// The certificates after the first may come in any order, and if there are any,
// one must be its issuer. If there are none, exactly one issuer of the release
// must have the name and the key. Either way Check verifies the issuer's
// signature. It does not otherwise validate the chain.
func (db *DB) Check(now time.Time, chain ...*x509.Certificate) (Answer, error) {
	return db.check(now, rawOf(chain), false)
}

func rawOf(chain []*x509.Certificate) [][]byte {
	der := make([][]byte, len(chain))
	for i, c := range chain {
		der[i] = c.Raw
	}
	return der
}

// CheckDER is like Check, and also reads certificates that crypto/x509 refuses,
// such as those with a negative serial.
func (db *DB) CheckDER(now time.Time, chain ...[]byte) (Answer, error) {
	return db.check(now, chain, false)
}

// check takes the last certificate of a verified chain for an anchor.
func (db *DB) check(now time.Time, chain [][]byte, verified bool) (Answer, error) {
	if len(chain) == 0 {
		return Answer{}, errors.New("no certificate to check")
	}
	certs := make([]*pki.Certificate, len(chain))
	for i, der := range chain {
		var err error
		if certs[i], err = pki.ParseCertificate(der); err != nil {
			return Answer{}, fmt.Errorf("certificate %d of the chain: %w", i+1, err)
		}
	}
	var anchors []formats.Issuer
	if verified {
		anchors = append(anchors, certs[len(certs)-1].Key())
	}
	leaf, r := certs[0], db.bundle.Release
	found := db.view.CheckChain(now, certs, anchors...)
	a := Answer{
		Status: Unknown, Reason: Reason(found.Reason), Detail: found.Detail, Issuer: found.Issuer, Serial: leaf.Serial,
		Release: r.Number, OldestRelease: cmp.Or(found.Oldest, r.Number), AsOf: r.Time, Channel: db.channel,
		SignedByCA: found.CA, Firm: found.Firm, Unchecked: found.Unchecked,
	}
	switch {
	case found.ByCA:
		a.Status = Revoked
	case found.Revoked:
		a.Status, a.Detail = Revoked, leaf.Issuer.Short()+" has revoked it"
	case found.Good() && db.channel == formats.ChannelAll:
		a.Status, a.Detail = Good, leaf.Issuer.Short()+" has not revoked it"
	case found.Good():
		a.Status, a.Detail = Good, leaf.Issuer.Short()+" has not revoked it for a reason of the "+db.channel+" channel"
	}
	return a, nil
}
