package cosign

import (
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// Anyone can make a certificate for a CA's key, under any name and for any use. So a
// logged certificate tells a CA only its key, which the policy names by its hash.

// identities returns the certificates to read the records with, beyond their own: each
// logged one that a key of the policy or the records has signed, and a stand-in for
// each name that one of the CA's keys has signed under.
func (c *caCheck) identities(set *files.Set) ([]*pki.Certificate, error) {
	var logged, own []*pki.Certificate
	for _, is := range slices.Concat(c.mine(c.logged), c.mine(c.base)) {
		logged = slices.Concat(logged, is.Dossier.Certificates, is.Dossier.Signers)
	}
	trusted := slices.Concat(c.Issuers, c.Anchors)
	for _, certificate := range set.Certificates {
		if certificate.Under(c.rules).IsCA {
			own, trusted = append(own, certificate), append(trusted, certificate.Key())
		}
	}
	keys := map[formats.Issuer][]byte{}
	for _, certificate := range slices.Concat(own, logged) {
		if slices.Contains(trusted, certificate.Key()) {
			keys[certificate.Key()] = certificate.SPKI
		}
	}

	var found []*pki.Certificate
	for _, certificate := range logged {
		for _, spki := range keys {
			if certificate.CheckSignatureFrom(c.rules, spki) == nil {
				found = append(found, certificate)
				break
			}
		}
	}
	for _, issuer := range c.Issuers {
		if keys[issuer] == nil {
			continue
		}
		for _, name := range c.unprovenNames(set, issuer, keys[issuer], own, logged) {
			standIn, err := pki.StandIn(keys[issuer], name)
			if err != nil {
				return nil, err
			}
			found = append(found, standIn)
		}
	}
	return found, nil
}

// unprovenNames returns the names that a key may have signed records under, and that
// none of the CA's own certificates gives it.
func (c *caCheck) unprovenNames(set *files.Set, issuer formats.Issuer, spki []byte, own, logged []*pki.Certificate) (names []pki.Name) {
	known := map[formats.Digest]bool{}
	for _, certificate := range own {
		if certificate.Key() == issuer {
			known[certificate.Subject.Digest()] = true
		}
	}
	add := func(name pki.Name, signed func() bool) {
		if digest := name.Digest(); !known[digest] && signed() {
			known[digest], names = true, append(names, name)
		}
	}
	// Another CA's certificates may be many, so only those under a logged name are tried.
	claimed := map[formats.Digest]bool{}
	for _, certificate := range logged {
		if certificate.Key() == issuer {
			claimed[certificate.Subject.Digest()] = true
			// A response has only a hash of the name, which is proof enough.
			add(certificate.Subject, func() bool { return namedIn(set.Responses, certificate) })
		}
	}
	for _, crl := range set.CRLs {
		add(crl.Issuer, func() bool { return crl.CheckSignatureFrom(spki) == nil })
	}
	for _, certificate := range set.Certificates {
		add(certificate.Issuer, func() bool {
			return claimed[certificate.Issuer.Digest()] && certificate.CheckSignatureFrom(c.rules, spki) == nil
		})
	}
	return names
}

func namedIn(responses []*pki.Response, issuer *pki.Certificate) bool {
	for _, r := range responses {
		for range r.Statuses(issuer) {
			return true
		}
	}
	return false
}

// namesOf returns the names that the records give an issuer, or that a logged input
// is signed under. Under any other no certificate reads good. If there are none it
// returns the logged names.
func namesOf(is *derive.Issuer, own *holdings) []formats.Digest {
	var names []formats.Digest
	add := func(name formats.Digest) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for _, c := range own.signed.Certificates {
		add(c.Subject.Digest())
	}
	for _, scope := range slices.Concat(is.Scopes, is.Borrowed) {
		add(scope.Name)
	}
	for _, v := range is.Vouched {
		add(v.Name)
	}
	for _, revocations := range [][]pki.Revocation{is.Revoked, is.Tied} {
		for _, r := range revocations {
			if !r.Tie.Disputed && !r.Carried() {
				add(r.Name)
			}
		}
	}
	if len(names) == 0 {
		return loggedNames(is)
	}
	return names
}

func loggedNames(is *derive.Issuer) (names []formats.Digest) {
	for _, c := range is.Dossier.Certificates {
		if name := c.Subject.Digest(); c.Key() == is.Issuer && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}
