package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// errExcused is the error for a loss that an honest publisher could have had too.
var errExcused = errors.New("a release in between explains it")

// A pair is the claim's issuer in a release and in its base.
type pair struct {
	r, base  *formats.Release
	judged   *derive.Judged
	now, old *derive.Issuer // now may be nil

	// between holds the issuer's manifest in each unsealed release since the base.
	// It is empty where that release lacks the issuer.
	between []*formats.Manifest
}

// lapsed reports whether a release in between lacked a certificate of the issuer,
// as when that lost its root or the issuer expired. What rested on it went too.
func (h pair) lapsed() bool {
	return slices.ContainsFunc(h.between, func(m *formats.Manifest) bool {
		if len(m.Certificates) == 0 {
			return !derive.Alive(h.r.Time, h.old.Dossier, h.old.Manifest)
		}
		return slices.ContainsFunc(h.old.Manifest.Certificates, func(c formats.Ref) bool { return !slices.Contains(m.Certificates, c) })
	})
}

// signers reports whether a release in between had another signer. Its CRL may
// have replaced the base's, and have stopped counting since.
func (h pair) signers() bool {
	return slices.ContainsFunc(h.between, func(m *formats.Manifest) bool { return len(m.Signers) > 0 })
}

// responders is like signers for delegated OCSP responders, whose certificates
// are in their responses and not in the manifest. One of the base's may have been
// revoked in between, by a CRL that has since let it go.
func (h pair) responders(ctx context.Context, blobs blob.Getter) (bool, error) {
	delegated := func(r *pki.Response) bool { return r.SignerExpiresBy(endOfTime) }
	for _, m := range h.between {
		d, err := derive.Dossier(ctx, blobs, &formats.Manifest{Packs: m.Packs})
		if err != nil || slices.ContainsFunc(d.Responses, delegated) {
			return err == nil, err
		}
	}
	return len(h.between) > 0 && slices.ContainsFunc(h.old.Dossier.Responses, delegated), nil
}

// endOfTime is after every date that X.509 can hold.
var endOfTime = time.Date(10001, 1, 1, 0, 0, 0, 0, time.UTC)

// pair fails with errExcused if a release since the base removed the issuer.
func (p *proof) pair(ctx context.Context) (h pair, err error) {
	if h.r, h.judged, err = p.judged(ctx); err != nil {
		return h, err
	}
	if h.base, h.old, err = p.base(ctx, h.r); err != nil || h.old == nil {
		return h, cmp.Or(err, errNoFault)
	}
	h.now = h.judged.Find(p.Claim.Issuer)
	h.between, err = sinceBase(ctx, p.blobs, h.r, h.judged.Inputs, p.Claim.Issuer)
	return h, err
}

// sinceBase goes through the releases from r, whose inputs are in, back to its
// base, and returns the issuer's manifests in between. It fails with errExcused
// if one removed the issuer.
func sinceBase(ctx context.Context, blobs blob.Getter, r *formats.Release, in *derive.Inputs, issuer formats.Issuer) (between []*formats.Manifest, err error) {
	for older, err := range history.Before(ctx, blobs, r, r.BaseNumber) {
		if err == nil && older != r {
			in, err = derive.LoadSome(ctx, blobs, older, func(i formats.Issuer) bool { return i == issuer })
		}
		switch {
		case err != nil:
			return nil, err
		case slices.Contains(in.Removed, issuer):
			return nil, errExcused
		case older != r:
			between = append(between, cmp.Or(in.ByIssuer[issuer], new(formats.Manifest)))
		}
	}
	return between, nil
}

func (p *proof) droppedIssuer(ctx context.Context) (Finding, error) {
	h, err := p.pair(ctx)
	if err != nil || h.now != nil || !derive.Alive(h.r.Time, h.old.Dossier, h.old.Manifest) {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	// It may have lost the certificate that lives longest, and then expired.
	for _, m := range h.between {
		if len(m.Certificates) == 0 {
			continue
		}
		d, err := derive.Dossier(ctx, p.blobs, &formats.Manifest{Certificates: m.Certificates})
		if err != nil || !derive.Alive(h.r.Time, d, h.old.Manifest) {
			return Finding{}, cmp.Or(err, errExcused)
		}
	}
	text := fmt.Sprintf("%s (issuer %s) has not expired, and is gone with no announcement", h.old.Name.Short(), h.old.Issuer)
	return Finding{Release: h.r.Number, Issuer: h.old.Issuer, Detail: text}, nil
}

// droppedCertificate reads all the issuer's shards, since it proves an absence.
func (p *proof) droppedCertificate(ctx context.Context) (Finding, error) {
	h, err := p.pair(ctx)
	if err != nil || h.now == nil {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if withoutUniverse(h.now.Manifest, h.between) {
		return Finding{}, errExcused
	}
	expiry, found, err := p.expiry(ctx, h.old)
	if err != nil || !found || expiry < h.r.Time.Unix() {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	serial := p.Claim.Serial
	kept, err := (&derive.Shards{Blobs: p.blobs}).Unexpired(ctx, h.now.Manifest, time.Unix(expiry, 0), []formats.Serial{serial})
	if err != nil || kept[serial] {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	return droppedCertificate(h.r, h.old, serial), nil
}

// withoutUniverse reports whether the issuer has been covered by CRL since the base.
func withoutUniverse(now *formats.Manifest, between []*formats.Manifest) bool {
	byCRL := func(m *formats.Manifest) bool { return m.Coverage == formats.CoverageCRL }
	return byCRL(now) || slices.ContainsFunc(between, byCRL)
}

func droppedCertificate(r *formats.Release, is *derive.Issuer, serial formats.Serial) Finding {
	text := fmt.Sprintf("%s has not expired, and has left the universe or had its expiry cut", describe(is, serial))
	return Finding{Code: DroppedCertificate, Release: r.Number, Issuer: is.Issuer, Serial: serial, Detail: text}
}

// final reports whether a serial is revoked for good under a name.
func final(revocations []pki.Revocation, serial formats.Serial, name formats.Digest) bool {
	return slices.ContainsFunc(revocations, func(r pki.Revocation) bool {
		return r.Serial == serial && r.Name == name && r.Reason != pki.ReasonHold
	})
}

// rejudge judges an issuer again with more inputs. Those that no longer count,
// as when their signer has been revoked, make no difference.
func rejudge(j *derive.Judged, is *derive.Issuer, more pki.Dossier) (pki.Dossier, pki.Verdict) {
	d := is.Dossier
	d.Signers, d.Anchors = slices.Concat(d.Signers, more.Signers), slices.Concat(d.Anchors, more.Anchors)
	d.CRLs, d.Responses = slices.Concat(d.CRLs, more.CRLs), slices.Concat(d.Responses, more.Responses)
	dossiers := []pki.Dossier{d}
	for _, other := range j.Issuers {
		if other != is && slices.ContainsFunc(d.Signers, func(c *pki.Certificate) bool { return c.Key() == other.Issuer }) {
			dossiers = append(dossiers, other.Dossier)
		}
	}
	return d, pki.Judge(j.Rules, j.Time, dossiers)[0]
}

func (p *proof) droppedRevocation(ctx context.Context) (Finding, error) {
	if r, err := p.release(ctx); err != nil || carriesOver(r) {
		return p.miscarriage(ctx, DroppedRevocation)
	}
	h, err := p.pair(ctx)
	if err != nil || h.now == nil {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	// A serial of unknown expiry may be let go. An unsealed release may have done
	// that before the certificate was known.
	expiry, found, err := p.expiry(ctx, h.old)
	if err == nil && !found && h.r.Previous == h.r.Base {
		expiry, found, err = p.expiry(ctx, h.now)
	}
	serial := p.Claim.Serial
	i := slices.IndexFunc(h.old.Revocations(serial), func(r pki.Revocation) bool {
		return r.Reason != pki.ReasonHold && !final(h.now.Revocations(serial), serial, r.Name)
	})
	if err != nil || !found || expiry < h.r.Time.Unix() || i < 0 {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	// Only the issuer's own signature is sure to count still: another signer may
	// have been revoked or lost its anchor, and a name may have lost its root.
	lost := h.old.Revocations(serial)[i]
	if _, v := rejudge(h.judged, h.now, pki.Dossier{CRLs: h.old.Dossier.CRLs, Responses: h.old.Dossier.Responses}); h.signers() || h.lapsed() || !final(v.Revoked, serial, lost.Name) {
		return Finding{}, errExcused
	}
	if delegated, err := h.responders(ctx, p.blobs); err != nil || delegated {
		return Finding{}, cmp.Or(err, errExcused)
	}
	text := fmt.Sprintf("%s has not expired, but the input %s that revokes it was taken out", describe(h.now, serial), lost.Input)
	return Finding{Release: h.r.Number, Issuer: h.now.Issuer, Serial: serial, Input: lost.Input, Detail: text}, nil
}

// wouldBeCurrent reports whether the issuer lacks c, which its own key signed
// and which no logged CRL replaces. A later CRL with a lower number is taken to
// replace it, since one that is gone may have come between the two.
func wouldBeCurrent(j *derive.Judged, is *derive.Issuer, c *pki.CRL) bool {
	same := func(other *pki.CRL) bool { return other.Digest() == c.Digest() }
	if info, _ := is.Rows(); slices.ContainsFunc(is.Dossier.CRLs, same) || c.CheckSignatureFrom(info.SPKI) != nil {
		return false
	}
	d, v := rejudge(j, is, pki.Dossier{CRLs: []*pki.CRL{c}})
	d.CRLs = slices.DeleteFunc(d.CRLs, func(other *pki.CRL) bool {
		return slices.ContainsFunc(v.Rejected, func(r pki.Rejection) bool { return r.Input == other.Digest() })
	})
	if !slices.ContainsFunc(d.CRLs, same) {
		return false
	}
	// Once c is stale, its number no longer contests a later date.
	stale := slices.MaxFunc([]time.Time{j.Time, pki.FreshUntil(c.ThisUpdate, c.NextUpdate).Add(time.Second)}, time.Time.Compare)
	kept := pki.Retain(j.Rules, stale, d, pki.History{Replaced: map[formats.Digest]time.Time{c.Digest(): time.Unix(1, 0)}})
	return slices.ContainsFunc(kept.Dossier.CRLs, same) && !slices.Contains(kept.RolledBack, c.Digest())
}

func (p *proof) droppedCRL(ctx context.Context) (Finding, error) {
	h, err := p.pair(ctx)
	if err != nil || h.now == nil {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	i := slices.IndexFunc(h.old.Dossier.CRLs, func(c *pki.CRL) bool { return slices.Contains(p.Claim.Blobs, c.Ref()) })
	if i < 0 || !h.old.Dossier.CRLs[i].FreshAt(h.r.Time) || !wouldBeCurrent(h.judged, h.now, h.old.Dossier.CRLs[i]) {
		return Finding{}, errNoFault
	}
	if h.signers() || h.lapsed() {
		return Finding{}, errExcused
	}
	c := h.old.Dossier.CRLs[i]
	text := fmt.Sprintf("the CRL %s of %s (issuer %s), which release %d had, is fresh and was left out or replaced by an older one",
		c.Digest(), h.now.Name.Short(), h.now.Issuer, h.base.Number)
	return Finding{Release: h.r.Number, Issuer: h.now.Issuer, Input: c.Digest(), Detail: text}, nil
}
