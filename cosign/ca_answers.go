package cosign

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/pki"
	"github.com/limelite-pki/limelite/internal/view"
)

// A caCheck is one run of CA.Check.
type caCheck struct {
	Proposal
	paths         []path
	baseManifests map[formats.Issuer]*formats.Manifest
	maxLag        time.Duration

	answered, unknown, lagging int
	wrong                      map[string]string // the first fault of each certificate
}

func (c *caCheck) summary() string {
	const shown = 5
	var lines []string
	for _, key := range slices.Sorted(maps.Keys(c.wrong))[:min(shown, len(c.wrong))] {
		lines = append(lines, key+" "+c.wrong[key])
	}
	if len(c.wrong) > shown {
		lines = append(lines, fmt.Sprintf("and %d more", len(c.wrong)-shown))
	}
	return strings.Join(lines, "; ")
}

// checkIssuer compares the release's answers with the logged inputs, which the
// CA has judged for itself, and with the CA's records.
func (c *caCheck) checkIssuer(ctx context.Context, logged *derive.Issuer, records []record) error {
	info := c.paths[0].Issuers.Find(logged.Issuer)
	for _, scope := range info.Scopes {
		if !slices.ContainsFunc(logged.Scopes, func(s formats.Scope) bool { return sameScope(s, scope) }) {
			return &Refusal{c.Release.Number, fmt.Sprintf("it claims a fresh CRL of the issuer %s that it has not logged", logged.Issuer)}
		}
	}
	// What the CA signed must be in the filters, whatever its records hold.
	records = slices.Clip(records)
	for _, r := range logged.Revoked {
		records = append(records, record{serial: r.Serial, name: r.Name})
	}
	var undated []formats.Serial
	for _, rec := range records {
		if rec.notBefore.IsZero() {
			undated = append(undated, rec.serial)
		}
	}
	shards := &derive.Shards{Blobs: c.Blobs}
	var held [2]map[formats.Serial]bool // in the universe of the release, and of its base
	for i, m := range []*formats.Manifest{logged.Manifest, c.baseManifests[logged.Issuer]} {
		var err error
		if m != nil {
			if held[i], err = shards.Unexpired(ctx, m, c.Release.Time, undated); err != nil {
				return err
			}
		}
	}
	vouched := map[pki.Vouch]bool{}
	for _, v := range logged.Vouched {
		vouched[v] = true
	}
	var allNames []formats.Digest
	for _, name := range info.Names {
		allNames = append(allNames, pki.Name(name).Digest())
	}
	for i, rec := range records {
		if err := ctx.Err(); err != nil {
			return err
		}
		names := allNames
		if rec.name != (formats.Digest{}) {
			names = []formats.Digest{rec.name}
		}
		if rec.expiry.IsZero() || !rec.expiry.Before(c.Release.Time) {
			known := [2]bool{held[0][rec.serial], held[0][rec.serial] && held[1][rec.serial]}
			answered := c.checkRecord(logged, vouched, rec, names, known)
			if own := i < len(records)-len(logged.Revoked); own && answered {
				c.answered++
			} else if own {
				c.unknown++
			}
		}
	}
	return nil
}

func sameScope(a, b formats.Scope) bool {
	points := slices.Equal(a.Points, b.Points)
	a.Points, b.Points = nil, nil
	return points && reflect.DeepEqual(a, b)
}

// checkRecord asks every path about one certificate, which has one of names.
// known says whether the universe holds it, for a full filter and for a delta.
// It reports whether there was an answer.
func (c *caCheck) checkRecord(logged *derive.Issuer, vouched map[pki.Vouch]bool, rec record, names []formats.Digest, known [2]bool) (answered bool) {
	inScope := func(scopes []formats.Scope) bool {
		return len(scopes) > 0 && (rec.certificate == nil || view.InScope(scopes, rec.certificate))
	}
	revocations := logged.Revocations(rec.serial)
	lagging := false
	for _, name := range names {
		i := slices.IndexFunc(revocations, func(r pki.Revocation) bool { return r.Name == name })
		if i < 0 && len(names) > 1 && len(revocations) > 0 {
			continue // the record is of the certificate under the other name
		}
		k := view.Key{Issuer: logged.Issuer, Serial: rec.serial, Fingerprint: formats.NewFingerprint(logged.Issuer, name, []byte(rec.serial))}
		if rec.certificate != nil {
			k.SCTs = rec.certificate.SCTs
		}
		for _, p := range c.paths {
			held := p.delta && known[1] || !p.delta && known[0] || i >= 0 && p.carries(revocations[i].Reason)
			k.NotBefore = rec.dateFor(c.Release.Time, held)
			a := p.Answer(c.Release.Time, k, inScope)
			if !a.Revoked && !a.Good() && (i < 0 || !p.Covers(k)) {
				continue
			}
			answered = true
			var fault string
			switch {
			case i >= 0 && p.carries(revocations[i].Reason) != a.Revoked:
				fault = "has a logged revocation, but gets the wrong answer from "
			case i >= 0 && a.Revoked && rec.status == valid && (revocations[i].Reason != pki.ReasonHold || c.tooLate(rec.since)):
				fault = "is valid in the CA's records, but reads revoked in "
			case i >= 0:
			case a.Revoked && rec.status != revoked:
				fault = "is not revoked, but reads revoked in "
			case a.Revoked:
			case !inScope(logged.Scopes) && !vouched[pki.Vouch{Name: name, Serial: rec.serial}]:
				fault = "has no fresh CRL or OCSP response in the log, but reads good in "
			case rec.status != revoked || !p.carries(rec.reason):
			case rec.since.Before(logged.AsOf) || c.tooLate(rec.since):
				fault = "is revoked, but reads good in "
			default:
				lagging = true
			}
			if fault != "" {
				key := fmt.Sprintf("serial %s of issuer %.16s", rec.serial, logged.Issuer)
				c.wrong[key] = cmp.Or(c.wrong[key], fault+p.name)
			}
		}
	}
	if lagging {
		c.lagging++
	}
	return answered
}

// tooLate reports whether the release has had long enough to learn of a change.
func (c *caCheck) tooLate(since time.Time) bool { return c.Release.Time.Sub(since) > c.maxLag }
