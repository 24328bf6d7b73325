package client

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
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
}

// Check answers for the first certificate of chain at the time now. The answer
// is also Revoked if a CA of the chain that leads to it is revoked.
//
// The certificates after the first may come in any order, and if there are any,
// one must be its issuer. If there are none, exactly one issuer of the release
// must have the name and the key. Either way Check verifies the issuer's
// signature. It does not otherwise validate the chain.
func (db *DB) Check(now time.Time, chain ...*x509.Certificate) (Answer, error) {
	der := make([][]byte, len(chain))
	for i, c := range chain {
		der[i] = c.Raw
	}
	return db.CheckDER(now, der...)
}

// CheckDER is like Check, and also reads certificates that crypto/x509 refuses,
// such as those with a negative serial.
func (db *DB) CheckDER(now time.Time, chain ...[]byte) (Answer, error) {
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
	leaf := certs[0]
	r := db.bundle.Release
	issuer, found, parents := db.checkOne(now, leaf, certs, len(certs) == 1)
	a := Answer{
		Status: Unknown, Reason: Reason(found.Reason), Detail: found.Detail, SignedByCA: found.CA,
		Issuer: issuer, Serial: leaf.Serial, Release: r.Number, OldestRelease: db.oldest(issuer, leaf, found), AsOf: r.Time, Channel: db.channel,
	}
	switch {
	case found.Revoked:
		a.Status, a.Detail = Revoked, leaf.Issuer.Short()+" has revoked it"
		return a, nil
	case found.Good() && db.channel == formats.ChannelAll:
		a.Status, a.Detail = Good, leaf.Issuer.Short()+" has not revoked it"
	case found.Good():
		a.Status, a.Detail = Good, leaf.Issuer.Short()+" has not revoked it for a reason of the "+db.channel+" channel"
	}
	for i := 0; i < len(parents); i++ {
		ca := parents[i]
		issuer, found, above := db.checkOne(now, ca, certs, true)
		if found.Revoked {
			a.Status, a.Reason, a.SignedByCA, a.OldestRelease = Revoked, "", found.CA, db.oldest(issuer, ca, found)
			a.Detail = fmt.Sprintf("%s has revoked %s, a CA in its chain", ca.Issuer.Short(), ca.Subject.Short())
			break
		}
		parents = append(parents, slices.DeleteFunc(above, func(c *pki.Certificate) bool { return slices.Contains(parents, c) })...)
	}
	return a, nil
}

// oldest returns the oldest release whose filter was asked about c.
func (db *DB) oldest(issuer formats.Issuer, c *pki.Certificate, found view.Answer) uint64 {
	if len(db.view.Layers) == 1 || found.Reason != "" {
		return db.bundle.Release.Number
	}
	_, layers := db.view.Revoked(view.KeyOf(issuer, c))
	return layers[0].Number
}

// checkOne answers for c alone. It returns the issuer, and the certificates of
// that issuer among chain. With search, the issuer may be absent from chain.
func (db *DB) checkOne(now time.Time, c *pki.Certificate, chain []*pki.Certificate, search bool) (formats.Issuer, view.Answer, []*pki.Certificate) {
	name := c.Issuer.Digest()
	why := "the release has no issuer named " + c.Issuer.String()
	if !search {
		why = fmt.Sprintf("its issuer is %s, which is not among the certificates given", c.Issuer)
	}
	signed := func(subject pki.Name, spki []byte) bool {
		if subject.Digest() != name {
			return false
		}
		err := c.CheckSignatureFrom(spki)
		if err != nil {
			why = fmt.Sprintf("the certificate does not verify under the key of %s: %v", c.Issuer.Short(), err)
		}
		return err == nil
	}
	parents := slices.DeleteFunc(slices.Clone(chain), func(p *pki.Certificate) bool { return !signed(p.Subject, p.SPKI) })
	if len(parents) > 0 {
		return parents[0].Key(), db.view.Check(now, parents[0].Key(), c), parents
	}
	var fits []formats.Issuer
	for _, info := range db.view.Issuers {
		if search && slices.ContainsFunc(info.Names, func(n []byte) bool { return signed(n, info.SPKI) }) {
			fits = append(fits, info.Issuer)
		}
	}
	if len(fits) == 1 {
		return fits[0], db.view.Check(now, fits[0], c), nil
	}
	if len(fits) > 1 {
		// A signature does not name its key: one key has several encodings, and
		// another can be made to fit.
		why = fmt.Sprintf("its signature verifies under %d issuers named %s, so its issuer's certificate is needed", len(fits), c.Issuer.Short())
	}
	return formats.Issuer{}, view.Unknown(view.UnknownIssuer, why), nil
}
