package promise

import (
	"errors"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// MaxInput is the size of the largest input that may be submitted.
const MaxInput = 32 << 20

// An Input is a CRL or an OCSP response, whose signature may be false.
type Input struct {
	DER   []byte
	Ref   formats.Ref
	Until time.Time // its nextUpdate

	CRL      *pki.CRL // or else
	Response *pki.Response
}

// ParseInput reads a CRL or a response in DER.
func ParseInput(der []byte) (*Input, error) {
	in := &Input{DER: der, Ref: formats.RefOf(der)}
	if c, err := pki.ParseCRL(der); err == nil && c.Ref() == in.Ref {
		in.CRL, in.Until = c, pki.FreshUntil(c.ThisUpdate, c.NextUpdate)
		return in, nil
	}
	if r, err := pki.ParseResponse(der); err == nil && r.Digest() == in.Ref.Digest && r.Err() == nil {
		in.Response, in.Until = r, r.FreshUntil()
		return in, nil
	}
	return nil, errors.New("the input is not one CRL or one signed OCSP response, in DER")
}

func (in *Input) String() string {
	if in.CRL != nil {
		return "the CRL " + in.Ref.Digest.String()
	}
	return "the OCSP response " + in.Ref.Digest.String()
}

// Names reports whether the input claims to be of the CA with that key and name.
func (in *Input) Names(spki []byte, name pki.Name) bool {
	if in.CRL != nil {
		return in.CRL.Issuer.Digest() == name.Digest()
	}
	return in.Response.Concerns(spki)
}

// Of is Names for any of some CA certificates.
func (in *Input) Of(certificates []*pki.Certificate) bool {
	return slices.ContainsFunc(certificates, func(c *pki.Certificate) bool { return in.Names(c.SPKI, c.Subject) })
}

// Issuers returns those in a release's table that the input claims to be of.
func (in *Input) Issuers(table formats.Issuers) (issuers []formats.Issuer) {
	for _, row := range table {
		if slices.ContainsFunc(row.Names, func(name []byte) bool { return in.Names(row.SPKI, name) }) {
			issuers = append(issuers, row.Issuer)
		}
	}
	return issuers
}

// Alone judges the input by the certificates of a dossier, as if it had no other.
func (in *Input) Alone(set rules.Set, at time.Time, d pki.Dossier) *pki.Verdict {
	d.CRLs, d.Responses, d.Carried = nil, nil, nil
	return &pki.Judge(set, at, []pki.Dossier{in.addTo(d)})[0]
}

// Rejection returns why a verdict does not count the input, or nil.
func (in *Input) Rejection(v *pki.Verdict) error {
	for _, r := range v.Rejected {
		if r.Input == in.Ref.Digest {
			return r.Err
		}
	}
	return nil
}

func (in *Input) addTo(d pki.Dossier) pki.Dossier {
	if in.CRL != nil {
		d.CRLs = append(slices.Clip(d.CRLs), in.CRL)
	} else {
		d.Responses = append(slices.Clip(d.Responses), in.Response)
	}
	return d
}
